import type { Connection } from "../net/connection.js";
import type { Deadline } from "../net/deadline.js";

/** What each protocol says in the clear before the handshake. */
export const askForTls = { postgres, mysql };

const sslRequestCode = 80_877_103;

async function postgres(connection: Connection, deadline: Deadline): Promise<void> {
  const request = Buffer.alloc(8);
  request.writeUInt32BE(request.length, 0);
  request.writeUInt32BE(sslRequestCode, 4);
  const answer = await connection.talk(request, (chunk) => chunk?.toString("latin1", 0, 1), deadline);
  if (answer !== "S") throw new Error("The PostgreSQL server does not offer TLS");
}

const clientProtocol41 = 0x200;
const clientSsl = 0x800;
const maxGreetingBytes = 4096;

async function mysql(connection: Connection, deadline: Deadline): Promise<void> {
  let received = Buffer.alloc(0);
  const readPacket = (chunk: Buffer | undefined): Buffer | undefined => {
    if (chunk) received = Buffer.concat([received, chunk]);
    if (received.length < 4) return undefined;
    const length = received.readUIntLE(0, 3);
    if (length > maxGreetingBytes) throw new Error("The server did not greet as MySQL does");
    return received.length < 4 + length ? undefined : received.subarray(4, 4 + length);
  };
  const greeting = await connection.talk(undefined, readPacket, deadline);
  if (greeting[0] === 0xff) throw new Error(`The MySQL server refused the connection: ${greeting.toString("utf8", 3)}`);
  // After the server's version come a connection id, eight bytes of a nonce and a filler.
  const capabilitiesAt = greeting.indexOf(0, 1) + 1 + 4 + 8 + 1;
  if (greeting.length < capabilitiesAt + 2 || (greeting.readUInt16LE(capabilitiesAt) & clientSsl) === 0) {
    throw new Error("The MySQL server does not offer TLS");
  }
  const request = Buffer.alloc(4 + 32);
  request.writeUIntLE(32, 0, 3);
  request.writeUInt8(1, 3); // The packet's number.
  request.writeUInt32LE(clientProtocol41 | clientSsl, 4);
  request.writeUInt32LE(2 ** 24, 8); // The largest packet.
  request.writeUInt8(33, 12); // The character set: UTF-8.
  connection.send(request);
}
