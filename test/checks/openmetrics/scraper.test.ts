import { expect, test } from "vitest";
import { Scraper } from "../../../src/checks/openmetrics/scraper.js";

/** Each read gives the series that had to be prepared, and then every sample. */
function scraperOf(maxSeries: number) {
  const scraper = new Scraper<string>({ maxSeries, url: "the page" } as never);
  return async (...lines: string[]) => {
    const [prepared, taken] = [[] as string[], [] as string[]];
    const family = ({ name, type }: { name: string; type: string }) => ({
      prepare({ labels }: { labels: Map<string, string> }) {
        prepared.push(name + [...labels.values()].join());
        return `${type} ${prepared.at(-1)}`;
      },
      take: (series: string, value: number) => void taken.push(`${series}=${value}`),
    });
    const page = { headers: new Map(), body: Buffer.from(lines.join("\n")) };
    await scraper.read(page as never, { family }, new AbortController().signal);
    return { prepared, taken };
  };
}

test("a series is prepared once, and forgotten when it leaves the page", async () => {
  const read = scraperOf(10);
  expect((await read("a 1", 'b{x="}"} 1')).prepared).toEqual(["a", "b}"]);
  expect(await read("a 2", 'b{x="}"} 3 # {id="7"} 1')).toEqual({
    prepared: [],
    taken: ["untyped a=2", "untyped b}=3"],
  });
  expect((await read("a 3")).prepared).toEqual([]);
  expect((await read("a 4", 'b{x="}"} 1')).prepared).toEqual(["b}"]);
});

test("a series whose type changes is prepared again", async () => {
  const read = scraperOf(10);
  await read("a 1");
  expect((await read("# TYPE a gauge", "a 2")).taken).toEqual(["gauge a=2"]);
});

test("the series that a full cache has no room for are still read", async () => {
  const read = scraperOf(2);
  await read("a 1", "b 1", "c 1");
  expect(await read("a 2", "b 2", "c 2")).toEqual({
    prepared: ["c"],
    taken: ["untyped a=2", "untyped b=2", "untyped c=2"],
  });
});
