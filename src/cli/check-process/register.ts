// Importing this makes "muster-agent" mean this copy of the package, from any folder, by `import` and `require` alike.
import Module from "node:module";
import * as checkApi from "../../collector/check-api.js";
import { resolve } from "./hooks.js";

const loader = Module as typeof Module & {
  registerHooks?(hooks: { resolve: typeof resolve }): void;
  _load(request: string, ...rest: unknown[]): unknown;
};

if (loader.registerHooks) loader.registerHooks({ resolve });
else {
  // Before Node 22.15, hooks run on a thread of their own and do not see `require`.
  Module.register("./hooks.js", import.meta.url);
  const load = loader._load;
  loader._load = (request, ...rest) => (request === "muster-agent" ? checkApi : load.call(Module, request, ...rest));
}
