// Keeps a page current. When the server says that something has changed, the page
// is fetched again and patched in place, so focus, scrolling and typing survive.
document.addEventListener('DOMContentLoaded', () => {
  'use strict';

  /** The least time between two fetches, or 0 for a page that is not kept current. */
  const pause = () => Number(document.body.dataset.refresh ?? 0) * 1000;
  /** Without an event for this long, the page is fetched anyway, which also finds a dead server. */
  const longestQuiet = 15000;
  const light = document.getElementById('live');
  if (!light || !pause()) return;

  /** @type {EventSource | undefined} */
  let events;
  let changed = false;
  let fetching = false;
  let pressed = false;
  let typed = false;
  let aimed = 0;
  let fetched = Date.now();
  let shown = new Date();

  /**
   * Nodes with different ids are never patched into each other, so a button that
   * has the focus cannot come to act on another policy.
   * @type {(a: Node, b: Node) => boolean}
   */
  const alike = (a, b) => a.nodeName === b.nodeName && (!(a instanceof Element && b instanceof Element) ||
    a.id === b.id && (a.nodeName !== 'BUTTON' || a.getAttribute('value') === b.getAttribute('value')));

  /** @type {(old: Node, next: Node) => void} */
  function patch(old, next) {
    if (old.isEqualNode(next)) return;
    if (!(old instanceof Element && next instanceof Element)) {
      old.nodeValue = next.nodeValue;
      return;
    }
    for (const name of old.getAttributeNames()) {
      if (!next.hasAttribute(name) && name !== 'open') old.removeAttribute(name);
    }
    for (const { name, value } of next.attributes) {
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
    if (old instanceof HTMLSelectElement && old.form?.contains(document.activeElement)) return;
    let at = old.firstChild;
    for (const child of Array.from(next.childNodes)) {
      let match = at;
      while (match && child instanceof Element && child.id && !alike(match, child)) match = match.nextSibling;
      if (!match || !alike(match, child)) {
        old.insertBefore(child, at);
        continue;
      }
      while (at && at !== match) at = drop(at);
      patch(match, child);
      at = match.nextSibling;
    }
    while (at) at = drop(at);
  }

  /** @type {(node: ChildNode) => ChildNode | null} */
  function drop(node) {
    const after = node.nextSibling;
    node.remove();
    return after;
  }

  /** @param {string} [trouble] why the page is not current */
  function say(trouble) {
    const live = !trouble;
    const text = live ? 'live' : `${trouble}. As of ${shown.toISOString().slice(11, 19)} UTC`;
    if (light && light.textContent !== text) Object.assign(light, { textContent: text, className: live ? 'good' : 'warn' });
    document.body.classList.toggle('stale', !live);
  }

  /**
   * A page holds still while a range or text is being selected, or a policy's button is being
   * aimed at. Only a range holds it for long, as text can stay selected after it has been copied.
   */
  const overdue = () => Date.now() - shown.getTime() >= longestQuiet;
  const held = () => 'hold' in document.body.dataset ||
    !overdue() && (pressed || Date.now() - aimed < 1500 || !getSelection()?.isCollapsed);

  /** @param {boolean} asked whether the visitor is waiting for it */
  async function refresh(asked) {
    const address = location.href;
    [fetching, changed] = [true, false];
    try {
      const response = await fetch(address, { signal: AbortSignal.timeout(30000) });
      const next = new DOMParser().parseFromString(await response.text(), 'text/html');
      const [main, nextMain] = [document.querySelector('main'), next.querySelector('main')];
      if (response.redirected) location.reload(); // the login has expired
      if (!main || !nextMain) { // such as a server's word that none leads, or a proxy's
        changed = true;
        say(response.headers.get('Content-Type') === 'application/json' && response.status === 503 ? 'Waiting for a server to lead' : 'No connection');
        return;
      }
      if (!response.ok && typed && !asked) {
        say('Cannot be refreshed'); // the failure's page would take the place of what was typed
        return;
      }
      if (address !== location.href || held() && !asked) {
        changed = true;
        return;
      }
      patch(main, nextMain);
      document.title = next.title;
      document.body.dataset.refresh = String(Number(next.body.dataset.refresh) || pause() / 1000);
      document.dispatchEvent(new Event('refreshed'));
      shown = new Date();
      say();
    } catch {
      changed = true;
      say('No connection');
    } finally {
      [fetching, fetched] = [false, Date.now()];
    }
  }

  // A hidden tab gives its connection back, as a browser has only six for each server.
  function listen() {
    if (document.hidden) {
      events?.close();
    } else if (!events || events.readyState === EventSource.CLOSED) {
      events = new EventSource('/api/v1/events');
      for (const name of ['status', 'failure', 'error']) events.addEventListener(name, () => { changed = true; });
    }
  }

  say();
  listen();
  document.addEventListener('visibilitychange', listen);
  addEventListener('pagehide', () => events?.close());
  addEventListener('pageshow', listen);
  setInterval(listen, longestQuiet);
  setInterval(() => {
    const quiet = Date.now() - fetched;
    if (held() && overdue()) say('Held for your selection');
    if (!document.hidden && !fetching && !held() && (changed && quiet >= pause() - 200 || quiet >= longestQuiet)) refresh(false);
  }, 200);

  document.addEventListener('input', (event) => {
    typed ||= event.target instanceof Element && !!event.target.closest('form[method=post]');
  });
  document.addEventListener('pointermove', (event) => {
    if (event.target instanceof Element && event.target.closest('.card .head')) aimed = Date.now();
  });
  document.addEventListener('pointerdown', () => { pressed = true; });
  for (const name of ['pointerup', 'pointercancel', 'contextmenu', 'change']) document.addEventListener(name, () => { pressed = false; });

  /** @param {string} address of this page, with another range */
  function visit(address) {
    history.pushState(null, '', address);
    refresh(true);
  }
  addEventListener('popstate', () => refresh(true));
  document.addEventListener('visit', (event) => visit(/** @type {CustomEvent<string>} */ (event).detail));
  document.addEventListener('click', (event) => {
    const link = event.target instanceof Element && event.target.closest('.zoom a');
    if (!(link instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    visit(link.href);
  });
});
