"""Payment pages that the gateway hosts."""
