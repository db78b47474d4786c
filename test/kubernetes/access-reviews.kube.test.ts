import { expect, it } from "vitest";
import { AccessReviews } from "../../src/kubernetes/access-reviews.js";
import { People } from "../../src/kubernetes/people.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FakeClock } from "../support/fake-clock.js";
import { kubeClient, useKube } from "../support/kube.js";

const kube = useKube();

it("accepts only tokens for its audiences", async () => {
  const namespace = await kube.namespace();
  const { name } = await kube.account(namespace, []);
  const [plain, forMuster] = [
    await kube.token(`${namespace}/${name}`),
    await kube.token(`${namespace}/${name}`, ["muster"]),
  ];
  const client = await kubeClient(kube.kubeconfig);
  const accepted = async (audiences: string[]) => {
    const reviews = new AccessReviews(client, audiences);
    const users = await Promise.all(
      [plain, forMuster, kube.options.token, "wrong"].map((token) => reviews.userOf(token)),
    );
    return users.map((user) => user?.username);
  };
  const account = `system:serviceaccount:${namespace}:${name}`;
  expect(await accepted([])).toEqual([account, undefined, "admin", undefined]);
  expect(await accepted(["muster"])).toEqual([undefined, account, undefined, undefined]);
});

it("names each RBAC rule that Muster lacks, until it has them all", async () => {
  const namespace = await kube.namespace();
  const muster = await kube.account(namespace, []);
  const ann = await kube.account(namespace, [{ namespace, resources: ["alerts"], verbs: ["get"] }]);
  const token = await kube.token(`${namespace}/${ann.name}`);
  const clock = new FakeClock();
  const reviews = new AccessReviews(await kubeClient(muster.kubeconfig), []);
  const people = new People({
    reviews,
    namespaces: [],
    isOwn: async () => false,
    cacheMs: 1,
    log: silentLogger,
    clock,
  });
  const signIn = async () => {
    await clock.advance(5000);
    const outcome = await people.callerOf(token).catch((error) => error.message);
    return { outcome, problems: people.problems().map(({ message }) => message) };
  };
  for (const [resource, verb] of [
    ["tokenreviews", "create"],
    ["subjectaccessreviews", "create"],
    ["namespaces", "list"],
  ] as const) {
    await expect.poll(signIn).toEqual({
      outcome: expect.stringContaining("Muster lacks an RBAC rule"),
      problems: [expect.stringContaining(`resources: ["${resource}"], verbs: ["${verb}"`)],
    });
    await muster.grant({ resources: [resource], verbs: [verb] });
  }
  await expect.poll(signIn).toMatchObject({ outcome: { reads: new Set([namespace]) }, problems: [] });
});
