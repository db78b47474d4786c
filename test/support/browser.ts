import { chromium } from "playwright-core";
import { findPeer } from "./peers.js";

/** The machine's own Chromium, kept from calling home. */
export function launchBrowser() {
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  return chromium.launch({ executablePath: findPeer("chromium"), args });
}
