// The status page, which runs in the browser. `scripts/bundle-page.mjs` links it into one script.
// Everything it shows comes from the routes in docs/http-api.md. What it imports from Muster must not need Node.
import { render } from "preact";
import { keepFocus } from "./lib/focus.js";
import { listenForShortcuts } from "./lib/shortcuts.js";
import { App } from "./shell/app.js";
import { applyStoredTheme } from "./shell/theme-button.js";

applyStoredTheme();
keepFocus();
listenForShortcuts();
render(<App />, document.getElementById("page") as HTMLElement);
