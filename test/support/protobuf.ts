/** A reader of protobuf's wire format that shares no code with the product's writer. It throws on a broken message. */
export class Message {
  readonly #fields = new Map<number, (bigint | Buffer)[]>();

  constructor(bytes: Buffer) {
    const cursor = { bytes, at: 0 };
    while (cursor.at < bytes.length) {
      const tag = Number(varint(cursor));
      const wireType = tag & 7;
      if (wireType > 2) throw new Error(`unexpected wire type ${wireType}`);
      const value = wireType === 0 ? varint(cursor) : take(cursor, wireType === 1 ? 8 : Number(varint(cursor)));
      const values = this.#fields.get(tag >> 3) ?? [];
      values.push(value);
      this.#fields.set(tag >> 3, values);
    }
  }

  bytes(field: number): Buffer[] {
    return (this.#fields.get(field) ?? []).map((value) => {
      if (typeof value === "bigint") throw new Error(`field ${field} is a varint`);
      return value;
    });
  }

  messages(field: number): Message[] {
    return this.bytes(field).map((bytes) => new Message(bytes));
  }

  strings(field: number): string[] {
    return this.bytes(field).map((bytes) => utf8.decode(bytes));
  }

  string(field: number): string {
    return this.strings(field).at(-1) ?? "";
  }

  integer(field: number): number {
    const value = this.#fields.get(field)?.at(-1) ?? 0n;
    if (typeof value !== "bigint") throw new Error(`field ${field} is no varint`);
    return Number(BigInt.asIntN(64, value));
  }

  double(field: number): number {
    return this.bytes(field).at(-1)?.readDoubleLE() ?? 0;
  }

  packed(field: number): number[] {
    const cursor = { bytes: Buffer.concat(this.bytes(field)), at: 0 };
    const values: number[] = [];
    while (cursor.at < cursor.bytes.length) values.push(Number(varint(cursor)));
    return values;
  }
}

const utf8 = new TextDecoder("utf-8", { fatal: true });

interface Cursor {
  readonly bytes: Buffer;
  at: number;
}

function varint(cursor: Cursor): bigint {
  for (let value = 0n, shift = 0n; ; shift += 7n) {
    const byte = cursor.bytes.readUInt8(cursor.at++);
    value |= BigInt(byte & 127) << shift;
    if (byte < 128) return value;
  }
}

function take(cursor: Cursor, length: number): Buffer {
  cursor.at += length;
  if (cursor.at > cursor.bytes.length) throw new Error("a field is cut short");
  return cursor.bytes.subarray(cursor.at - length, cursor.at);
}
