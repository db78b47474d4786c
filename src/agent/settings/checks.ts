import { integer, list, secret } from "./setting.js";

export const checkSettings = {
  "proxy.http": secret("The proxy through which built-in checks and the Datadog output request `http://` URLs."),
  "proxy.https": secret("The proxy through which built-in checks and the Datadog output request `https://` URLs."),
  "proxy.no_proxy": list([], "Hosts, domains and CIDR ranges that are reached without the proxy."),
  check_max_response_bytes: integer(
    32 * 2 ** 20,
    "The most that a built-in check reads of one response, before and after decompression. All bodies together get four times as much, and at least 128 MiB.",
    1024,
    500 * 2 ** 20,
  ),
};
