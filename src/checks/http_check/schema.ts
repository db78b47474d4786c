import type { CheckSchema, OptionFault } from "../../integration/options.js";
import type { Mapping, Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { httpFaults, isHttpToken } from "../http/nested-options.js";
import { httpInitOptions, httpOptions } from "../http/schema.js";
import { parseTcpUrl } from "../net/address.js";
import { expiryOptions } from "../net/tls-options.js";
import { faultsIn, file, flag, ignored, requiredText } from "../options.js";
import { conditionsIn } from "./json-match.js";

export const schema = {
  description: "Requests a URL, and tests the status, the content and the certificate.",
  instance: {
    name: requiredText("shop", "Gives the tag `instance:`."),
    url: requiredText("https://shop.example.com/health", "What to request."),
    method: { type: "string", default: "get", description: "The HTTP method." },
    data: {
      type: ["string", "map"],
      description:
        "The body of a POST, PUT, DELETE, PATCH or OPTIONS request. A map is sent as JSON, and the default is `{}`.",
    },
    http_response_status_code: {
      type: "string",
      role: "regex",
      default: "(1|2|3)\\d\\d",
      description: "A regex that must match at the start of the status code.",
    },
    content_match: { type: "string", role: "regex", description: "A regex that must be found in the body." },
    reverse_content_match: flag(false, "`content_match` must not be found."),
    json_match: {
      type: "list",
      description: "[Conditions](#conditions-on-a-json-body) that a JSON body must meet. Only Muster runners take it.",
    },
    include_content: flag(false, "Put the start of the body in the message of a failure."),
    collect_response_time: flag(true, "Submit `network.http.response_time`."),
    enable_http_outcome_tag: flag(false, "Tag `network.http.*` with `http_outcome:`."),
    stream: flag(false, "Do not wait for the body, unless an option needs it."),
    include_default_headers: flag(true, "Send the default `Accept` and `Accept-Encoding`."),
    check_certificate_expiration: flag(true, "Submit `http.ssl_cert` for an HTTPS URL."),
    ...expiryOptions,
    ssl_server_name: { type: "string", description: "The name whose certificate `http.ssl_cert` is about." },
    tls_retrieve_non_validated_cert: flag(false, "Report the expiry even with `tls_verify: false`."),
    use_cert_from_response: flag(
      false,
      "Report on the certificate that the last response came with. `tls_verify` is then on by default, and `stream` is on.",
    ),
    ...httpOptions,
    tls_verify: {
      type: "boolean",
      description: "Verify the certificate. When not set, the request does not, but `http.ssl_cert` does.",
    },
    disable_ssl_validation: { type: "boolean", description: "The older opposite of `tls_verify`." },
    tls_validate_hostname: { ...httpOptions.tls_validate_hostname, aliases: ["check_hostname"] },
    tls_ca_cert: { ...httpOptions.tls_ca_cert, aliases: ["ca_certs"] },
    tls_cert: { ...httpOptions.tls_cert, aliases: ["client_cert"] },
    tls_private_key: { ...httpOptions.tls_private_key, aliases: ["client_key"] },
    tls_ignore_warning: { ...httpOptions.tls_ignore_warning, aliases: ["ignore_ssl_warning"] },
    use_truststore: { ...ignored("boolean", "The operating system's store of authorities."), default: false },
    weakciphers: { ...ignored("boolean", "RC4 and other withdrawn ciphers."), default: false },
  },
  initConfig: {
    ...httpInitOptions,
    ca_certs: file("Authorities that `http.ssl_cert` trusts beside the system's."),
  },
} as const satisfies CheckSchema;

export function methodIn(value: Value): string {
  if (!isHttpToken(String(value))) throw new UserError('The option "method" must be one word, such as get or post.');
  return String(value).toUpperCase();
}

export function faults(instance: Mapping, initConfig: Value): OptionFault[] {
  return [
    ...httpFaults("url", instance, initConfig, parseTcpUrl),
    ...faultsIn(instance.method, methodIn),
    ...faultsIn(instance.json_match, conditionsIn),
  ];
}
