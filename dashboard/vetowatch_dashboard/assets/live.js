// Routes, paces the refreshes, and notices when the dashboard's own server stops answering.
(() => {
  const PAUSE_MS = 500; // between the end of one refresh and the start of the next
  const PATIENCE_MS = 5000;
  const TIMEOUT_MS = 15000;

  let pending = 0;
  let idleSince = 0;
  let answeredAt = Date.now();
  let pressedAt = 0;

  // Dash does not say when its requests end, so count them here.
  const send = window.fetch.bind(window);
  window.fetch = async (url, options) => {
    if (!String(url).includes("_dash-update-component")) return send(url, options);
    pending += 1;
    try {
      const response = await send(url, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
      // Dash handles a request that fails, but not an answer that breaks off.
      const body = await response.blob();
      if (response.ok) answeredAt = Date.now();
      return new Response(body.size ? body : null, response);
    } finally {
      pending -= 1;
      idleSince = Date.now();
    }
  };

  // A redraw in the middle of a drag would end it, and a row that moves under a click would take it.
  addEventListener("pointerdown", () => (pressedAt = Date.now()), true);
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (pressedAt = 0), true);

  // Rows change places as data arrives. They hold still for someone who is aiming at one, or selecting in one.
  let heldUntil = 0;
  for (const [type, ms] of [["pointermove", 1500], ["keyup", 3000]]) {
    addEventListener(type, (event) => event.target.closest?.("tbody") && (heldUntil = Date.now() + ms), true);
  }
  for (const type of ["click", "popstate"]) addEventListener(type, () => (heldUntil = 0), true);

  function rowsAreHeld() {
    const selection = getSelection();
    const selecting = !selection.isCollapsed && Boolean(selection.anchorNode?.parentElement?.closest("tbody"));
    document.body.classList.toggle("selecting", selecting);
    return selecting || Date.now() < heldUntil;
  }

  function showSilence() {
    const silent = Date.now() - answeredAt;
    // A browser slows a hidden tab's timers, which is no fault of the server.
    const offline = silent > PATIENCE_MS && (pending > 0 || idleSince > answeredAt + 100);
    document.body.classList.toggle("offline", offline);
    const banner = document.getElementById("offline");
    const text = `▲ The dashboard's server does not answer. What is shown is ${Math.round(silent / 1000)} s old.`;
    if (banner) banner.textContent = offline ? text : "";
  }

  const root = document.documentElement;
  root.style.colorScheme = localStorage.getItem("theme") ?? "";
  addEventListener("click", (event) => {
    if (event.target.id !== "theme") return;
    const dark = root.style.colorScheme ? root.style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    localStorage.setItem("theme", (root.style.colorScheme = dark ? "light" : "dark"));
  });

  document.head.append(Object.assign(document.createElement("link"), { rel: "icon", href: "assets/logo.svg" }));

  // The server writes and reads times in this zone.
  document.cookie = `zone=${encodeURIComponent(Intl.DateTimeFormat().resolvedOptions().timeZone)}; SameSite=Lax`;

  addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input")) return;
    event.target.closest(".form")?.querySelector("button")?.click();
  });

  // Buttons made by `parts.action`. The second click of a double click does nothing, whichever button it lands on.
  addEventListener("click", (event) => {
    const { action, given, confirm: question } = event.target.closest?.("button[data-action]")?.dataset ?? {};
    if (!action || event.detail > 1 || (question && !confirm(question))) return;
    window.dash_clientside.set_props(`${action}-outcome`, { children: "Working…" });
    window.dash_clientside.set_props(`${action}-pressed`, { data: { ...JSON.parse(given), at: Date.now() } });
  });

  // As a link, it would put an entry in the history that is no page.
  addEventListener("click", (event) => {
    if (!event.target.matches?.(".skip")) return;
    event.preventDefault();
    document.getElementById("page").focus();
  });

  // Plotly would take a swipe for a zoom, and the page could not be scrolled. A tap still shows a value.
  addEventListener("touchstart", (event) => event.target.closest?.(".draglayer") && event.stopPropagation(), true);

  // Each use of a control is one step for Back, though it may change several. So is a whole spell of typing.
  let step = { field: null, isNew: false };
  for (const type of ["pointerdown", "keydown", "input"]) {
    addEventListener(type, (event) => {
      const field = event.target.matches?.("input[type=search]") ? event.target : null;
      if (!field || field !== step.field) step = { field, isNew: true };
    }, true);
  }

  // A page is laid out from the address, and its controls write themselves back into it, so Back and links keep them.
  const address = () => ({ page: location.pathname.split("/").pop(), query: location.search.slice(1), at: Date.now() });
  for (const type of ["popstate", "_dashprivate_pushstate"]) {
    addEventListener(type, () => {
      step = { field: null, isNew: false };
      window.dash_clientside.set_props("address", { data: address() });
    });
  }

  function inAddress(name, value) {
    if (name.endsWith("page")) return value ? value + 1 : null;
    if (!Array.isArray(value)) return value;
    // A zoom is on this viewer's clock, and the link may go to someone else.
    const instant = (end) => new Date(end.length > 10 ? end.replace(" ", "T") : `${end}T00:00`).toISOString();
    return value.map((end) => (typeof end === "string" ? instant(end) : end)).join();
  }

  window.dash_clientside = Object.assign(window.dash_clientside ?? {}, {
    live: {
      address,

      // A control's name in the address is its id after the first hyphen. An object gives a name for each field.
      remember() {
        const query = new URLSearchParams(location.search);
        for (const { prop_id: source, value } of window.dash_clientside.callback_context.triggered) {
          const isObject = value?.constructor === Object;
          for (const [name, own] of Object.entries(isObject ? value : { [source.split(/[-.]/)[1]]: value })) {
            const text = inAddress(name, own);
            text || text === 0 ? query.set(name, text) : query.delete(name);
          }
        }
        if (`${query}` === `${new URLSearchParams(location.search)}`) return;
        history[step.isNew ? "pushState" : "replaceState"](null, "", query.size ? `?${query}` : location.pathname);
        step.isNew = false;
      },

      // Any control but a pager's two buttons leads back to the first page.
      turn(...values) {
        const source = window.dash_clientside.callback_context.triggered[0].prop_id;
        const step = source.includes("-next.") ? 1 : source.includes("-previous.") ? -1 : null;
        return step ? Math.max(values.at(-1) + step, 0) : 0;
      },

      tick(count) {
        showSilence();
        const busy = pending > 0 || Date.now() - idleSince < PAUSE_MS || Date.now() - pressedAt < PATIENCE_MS;
        return busy ? window.dash_clientside.no_update : { count, held: rowsAreHeld() };
      },

      // New figures take over what the user has switched on or off in the old ones' legends.
      draw(figures, ...shown) {
        return figures.map((figure, i) => {
          const chosen = new Map(shown[i].data.map((trace) => [trace.uid, trace.visible]));
          const data = figure.data.map((trace) => ({ ...trace, visible: chosen.get(trace.uid) ?? trace.visible }));
          return { ...figure, data };
        });
      },

      // A zoom in one plot becomes the range of all on its page. A new axis or epoch clears it.
      zoom() {
        const { prop_id: source, value } = window.dash_clientside.callback_context.triggered[0];
        if (!source.startsWith("plot-") || value?.["xaxis.autorange"]) return null;
        if (value?.["xaxis.range[0]"] === undefined) return window.dash_clientside.no_update;
        return [value["xaxis.range[0]"], value["xaxis.range[1]"]];
      },
    },
  });
})();
