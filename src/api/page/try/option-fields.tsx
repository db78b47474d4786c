import type { VNode } from "preact";
import type { OptionSpec } from "../../../integration/options.js";
import type { TriableCheck } from "../../routes/try.js";

/** What is in each field, by the option's name. The cluster agent gives the text its type. */
export type Typed = Readonly<Record<string, string>>;

type Option = readonly [name: string, spec: OptionSpec];

/** The options to show at once, and those to fold away. */
export function splitOptions({ parameters, requireOneOf = [] }: TriableCheck): Record<"main" | "more", Option[]> {
  const options = Object.entries(parameters);
  const isMain = ([name, { required, role }]: Option): boolean =>
    options.length <= 4 || required === true || role === "command" || requireOneOf.flat().includes(name);
  return { main: options.filter(isMain), more: options.filter((option) => !isMain(option)) };
}

interface Props {
  readonly check: TriableCheck;
  readonly typed: Typed;
  readonly onType: (option: string, text: string) => void;
}

export function OptionFields({ check, typed, onType }: Props): VNode {
  const { main, more } = splitOptions(check);
  const field = ([name, spec]: Option): VNode => (
    <div class="field" key={name}>
      <label for={`option-${name}`} class={spec.required ? "required" : ""}>
        {name}
      </label>
      <Control name={name} spec={spec} text={typed[name] ?? ""} onType={(text) => onType(name, text)} />
      <small id={`about-${name}`}>
        <Prose text={spec.description} />
      </small>
    </div>
  );
  return (
    <>
      <div class="fields">{main.map(field)}</div>
      {more.length > 0 && (
        <details>
          <summary>More options</summary>
          <div class="fields">{more.map(field)}</div>
        </details>
      )}
    </>
  );
}

interface ControlProps {
  readonly name: string;
  readonly spec: OptionSpec;
  readonly text: string;
  readonly onType: (text: string) => void;
}

const asText = (value: unknown): string => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));

function Control({ name, spec, text, onType }: ControlProps): VNode {
  const shared = {
    id: `option-${name}`,
    "aria-describedby": `about-${name}`,
    value: text,
    required: spec.required,
    onInput: ({ target }: Event) => onType((target as HTMLInputElement).value),
  };
  const choices = spec.oneOf ?? (spec.type === "boolean" ? [true, false] : undefined);
  if (choices !== undefined) {
    return (
      <select {...shared}>
        <option value="">{spec.default === undefined ? "" : `default (${asText(spec.default)})`}</option>
        {choices.map(asText).map((choice) => (
          <option key={choice}>{choice}</option>
        ))}
      </select>
    );
  }
  const typing = {
    ...shared,
    spellcheck: false,
    autocomplete: "off",
    placeholder: asText(spec.example ?? spec.default),
  };
  if ([spec.type].flat().includes("map")) return <textarea {...typing} class="code" rows={2} />;
  return spec.role === "secret" ? <input {...typing} type="password" /> : <input {...typing} autocapitalize="off" />;
}

/** Schemas mark names with backticks. */
export function Prose({ text = "" }: { readonly text: string | undefined }): VNode {
  return <>{text.split("`").map((part, index) => (index % 2 === 0 ? part : <code key={index}>{part}</code>))}</>;
}
