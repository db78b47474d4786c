import { join } from "node:path";
import { onTestFinished } from "vitest";
import { tempFolder } from "../support/folders.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";

export const tinyproxy = findPeer("tinyproxy");

/** A real forward proxy that wants a password. It stops when the running test ends. */
export async function startTinyproxy() {
  const port = await freePort();
  const config = `Listen 127.0.0.1\nPort ${port}\nBasicAuth ada hunter2\nLogLevel Connect\n`;
  const peer = await startPeer(tinyproxy!, ["-d", "-c", join(tempFolder({ config }), "config")], port);
  onTestFinished(peer.stop);
  const host = `127.0.0.1:${port}`;
  // The password is written with an escape, which the client must undo.
  return { host, url: `http://ada:hunter%32@${host}`, log: peer.output };
}
