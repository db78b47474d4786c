import { PbfReader } from "pbf";
import { yieldToEventLoop } from "../../runtime/loops.js";
import { type FamilyReader, maxLineBytes, type PageReader, type PageSeries } from "./parser.js";

export const protobufType = "application/vnd.google.protobuf";

/** By their number in Prometheus's `MetricType`, each with the field of a `Metric` that holds its value. */
const types = [
  { type: "counter", field: 3 },
  { type: "gauge", field: 2 },
  { type: "summary", field: 4 },
  // Datadog submits an untyped value as a gauge, but only from this format.
  { type: "gauge", field: 5 },
  { type: "histogram", field: 7 },
];

type Sample = PageSeries & { readonly value: number };
type Field = readonly [number: number, value: number | Uint8Array];

/** Reads Prometheus's `MetricFamily` messages, each after its length. Throws at bytes that are none. */
export async function parseProtobuf<Series>(
  page: Buffer,
  visitor: PageReader<Series>,
  signal: AbortSignal,
): Promise<undefined> {
  const reader = new PbfReader(page);
  let steps = 0;
  while (reader.pos < page.length) {
    let name = "";
    let kind = types[0];
    let family: FamilyReader<Series> | undefined;
    for (const [field, value] of fieldsOf(bytesFrom(reader))) {
      if (field === 1) name = textOf(value);
      if (field === 3) kind = types[Number(value)];
      if (field === 4 && kind) family ??= visitor.family({ name, type: kind.type });
      if (field === 4 && kind && family) {
        for (const sample of samplesOf(value, kind)) family.take(family.prepare(sample), sample.value, undefined);
      }
      if (++steps % 500 > 0) continue;
      await yieldToEventLoop();
      signal.throwIfAborted();
    }
  }
}

function samplesOf(metric: Field[1], { type, field }: (typeof types)[number]): Sample[] {
  if (typeof metric === "number" || metric.length > maxLineBytes) throw broken();
  const fields = [...fieldsOf(metric)];
  const labels = pairsIn(fields, 1).map(([name, text]) => [textOf(name), textOf(text)] as const);
  const sample = (suffix: string, value: Field[1] = 0, ...more: [string, string][]): Sample => ({
    suffix,
    labels: new Map([...labels, ...more]),
    value: Number(value),
  });
  const parts = [...fieldsOf(new Map(fields).get(field))];
  const scalars = new Map(parts);
  if (type === "counter" || type === "gauge") return [sample("", scalars.get(1))];
  const steps = pairsIn(parts, 3).map(([first = 0, second = 0]) =>
    type === "summary"
      ? sample("", second, ["quantile", String(first)])
      : sample("_bucket", first, ["le", String(second)]),
  );
  return [sample("_count", scalars.get(1)), sample("_sum", scalars.get(2)), ...steps];
}

/** Fields 1 and 2 of each message in a repeated field. Labels, quantiles and buckets all have that shape. */
function pairsIn(fields: readonly Field[], repeated: number): (Field[1] | undefined)[][] {
  return fields.flatMap(([field, value]) => {
    const inner = field === repeated ? new Map(fieldsOf(value)) : undefined;
    return inner ? [[inner.get(1), inner.get(2)]] : [];
  });
}

function* fieldsOf(message: Field[1] | undefined): Generator<Field> {
  if (typeof message !== "object") return;
  const reader = new PbfReader(message);
  for (let field = reader.nextField(); field; field = reader.nextField()) {
    if (reader.type === 0) yield [field, reader.readVarint()];
    else if (reader.type === 1) yield [field, reader.readDouble()];
    else if (reader.type === 2) yield [field, bytesFrom(reader)];
    else throw broken();
  }
}

function bytesFrom(reader: PbfReader): Uint8Array {
  const bytes = reader.readBytes();
  if (reader.pos > reader.length) throw broken();
  return bytes;
}

function textOf(value: Field[1] | undefined): string {
  return typeof value === "object" ? Buffer.from(value).toString() : "";
}

function broken(): Error {
  return new Error("The page says that it is Prometheus's protobuf format, but it is cut short or of another format.");
}
