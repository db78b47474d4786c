import type { CheckSchema, OptionFault } from "../../integration/options.js";
import type { Mapping, Value } from "../../integration/value.js";
import { httpFaults } from "../http/nested-options.js";
import { httpInitOptions, httpOptions } from "../http/schema.js";
import { ignored, requiredText, unsupported } from "../options.js";

export const schema = {
  description: "Reads the `stub_status` page of nginx, or a status page in JSON.",
  instance: {
    nginx_status_url: requiredText("http://127.0.0.1:81/nginx_status", "The page."),
    ...httpOptions,
    username: { ...httpOptions.username, aliases: ["user"] },
    tls_verify: { ...httpOptions.tls_verify, aliases: ["ssl_validation"] },
    use_plus_api: { ...unsupported("boolean", "The API of NGINX Plus."), default: false },
    use_plus_api_stream: { ...ignored("boolean", "The API of NGINX Plus."), default: true },
    plus_api_version: { ...ignored("integer", "The API of NGINX Plus."), default: 2 },
    only_query_enabled_endpoints: { ...ignored("boolean", "The API of NGINX Plus."), default: false },
    use_vts: { ...ignored("boolean", "The VTS module."), default: false },
  },
  initConfig: httpInitOptions,
} as const satisfies CheckSchema;

export function faults(instance: Mapping, initConfig: Value): OptionFault[] {
  return httpFaults("nginx_status_url", instance, initConfig);
}
