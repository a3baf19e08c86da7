// Swaps in new figures each second. A reload would show the browser's error page when the service is down.
const EVERY_MS = 1000;
const STALE_AFTER_MS = 5000;
let freshAt = Date.now();
let isSignedOut = false;

async function refresh() {
  const started = Date.now();
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), STALE_AFTER_MS);
  try {
    const answer = await fetch(location.href, { redirect: "manual", signal: patience.signal });
    isSignedOut = answer.type === "opaqueredirect";
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const figures = page.getElementById("figures");
    if (answer.ok && figures) {
      document.getElementById("figures").replaceWith(figures);
      freshAt = Date.now();
    }
  } catch {
    // The last figures stay, and are soon marked as stale.
  }
  clearTimeout(timer);
  setTimeout(refresh, started + EVERY_MS - Date.now());
}

function markIfStale() {
  const isStale = isSignedOut || Date.now() - freshAt > STALE_AFTER_MS;
  document.body.classList.toggle("stale", isStale);
  document.getElementById("stale").hidden = !isStale || isSignedOut;
  document.getElementById("signed-out").hidden = !isSignedOut;
}

setTimeout(refresh, EVERY_MS);
setInterval(markIfStale, EVERY_MS / 4);
