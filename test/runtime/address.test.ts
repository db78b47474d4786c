import { expect, it } from "vitest";
import { httpsUrl } from "../../src/runtime/address.js";

it.each([
  ["muster.monitoring", "https://muster.monitoring:5005"],
  ["10.0.0.7", "https://10.0.0.7:5005"],
  ["fd00::1", "https://[fd00::1]:5005"],
  ["[fd00::1]", "https://[fd00::1]:5005"],
])("makes a URL for %s", (host, url) => expect(httpsUrl(host, 5005)).toBe(url));
