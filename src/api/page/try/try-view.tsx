import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RunnerView } from "../../../clusterchecks/view.js";
import type { TriableCheck, TrialReply } from "../../routes/try.js";
import { type Address, setParams } from "../lib/address.js";
import { call } from "../lib/api.js";
import { useData } from "../lib/use-data.js";
import { Button } from "../parts/button.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { OptionFields, Prose, splitOptions, type Typed } from "./option-fields.js";
import { type Trial, TrialResult } from "./trial-result.js";

export function TryView({ params }: Address): VNode {
  const catalog = useData<{ checks: readonly TriableCheck[] }>("checks", Infinity);
  return (
    <>
      <Heading title="Try a check" detail="It runs once on a runner. Nothing is stored, sent on or alerted." />
      <Loaded data={catalog}>{({ checks }) => <TryForm checks={checks} name={params.check ?? "http_check"} />}</Loaded>
    </>
  );
}

function TryForm({ checks, name }: { readonly checks: readonly TriableCheck[]; readonly name: string }): VNode {
  const runners = useData<{ runners: readonly RunnerView[] }>("runners", 10_000).value?.runners ?? [];
  const [typedByCheck, setTypedByCheck] = useState<Readonly<Record<string, Typed>>>({});
  const [runner, setRunner] = useState("");
  const [trial, setTrial] = useState<Trial>();
  const check = checks.find((each) => each.name === name) ?? (checks[0] as TriableCheck);
  const typed = typedByCheck[check.name] ?? {};
  const fields = Object.fromEntries(Object.entries(typed).filter(([, text]) => text !== ""));
  const body = { check: check.name, runner, fields };

  const choose = (next: TriableCheck): void => {
    // Only the fields in plain view are filled in, so that nothing is sent that the user cannot see.
    const shared = splitOptions(next).main.flatMap(([option]) => (fields[option] ? [[option, fields[option]]] : []));
    setTypedByCheck({ [next.name]: Object.fromEntries(shared), ...typedByCheck });
    setParams({ check: next.name }, "replace");
  };
  const run = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const asked = { check: check.name, request: JSON.stringify(body) };
    setTrial({ ...asked, outcome: "running" });
    const outcome = await call<TrialReply>("POST", "try", { body }).catch((error: Error) => error);
    setTrial({ ...asked, outcome });
  };
  return (
    <div class="columns even">
      <form class="card form" onSubmit={run}>
        <div class="fields">
          <label class="field">
            Check
            <select
              value={check.name}
              onChange={({ currentTarget }) => choose(checks[currentTarget.selectedIndex] ?? check)}
            >
              {checks.map((each) => (
                <option key={each.name}>{each.name}</option>
              ))}
            </select>
          </label>
          <label class="field">
            Runner
            <select value={runner} onChange={({ currentTarget }) => setRunner(currentTarget.value)}>
              <option value="">Any</option>
              {runners.map(
                ({ id, kind, state }) => kind === "muster" && state !== "silent" && <option key={id}>{id}</option>,
              )}
            </select>
          </label>
        </div>
        <p class="hint">
          <Prose text={check.description} />
        </p>
        <OptionFields
          check={check}
          typed={typed}
          onType={(option, text) =>
            setTypedByCheck((all) => ({ ...all, [check.name]: { ...all[check.name], [option]: text } }))
          }
        />
        <div class="buttons">
          <Button look="primary" icon="run" isOff={trial?.outcome === "running"}>
            Run once
          </Button>
        </div>
      </form>
      <TrialResult trial={trial} isOutdated={trial !== undefined && trial.request !== JSON.stringify(body)} />
    </div>
  );
}
