import { api, badge, byId, el, states } from "./common.js";

let triable = [];

export function showTryForm(checks) {
  triable = checks;
  byId("try-check").replaceChildren(
    ...triable.map(({ name }) => el("option", { value: name, selected: name === "http_check" }, name)),
  );
  byId("try-check").onchange = showFields;
  byId("try").onsubmit = runOnce;
  showFields();
}

export function offerRunners(runners) {
  const select = byId("try-runner");
  const ids = runners.filter(({ kind, state }) => kind === "muster" && state !== "silent").map(({ id }) => id);
  if (ids.join("\n") === [...select.options].map(({ value }) => value).join("\n")) return;
  const chosen = select.value;
  select.replaceChildren(...ids.map((id) => el("option", { value: id, selected: id === chosen }, id)));
}

const chosenCheck = () => triable.find(({ name }) => name === byId("try-check").value);

function showFields() {
  const { description = "", parameters = {}, requireOneOf = [] } = chosenCheck() ?? {};
  const options = Object.entries(parameters);
  const isMain = ([name, spec]) => options.length <= 4 || spec.required || requireOneOf.flat().includes(name);
  byId("try-description").replaceChildren(...prose(description));
  byId("try-fields").replaceChildren(...options.filter(isMain).map(field));
  byId("try-more-fields").replaceChildren(...options.filter((option) => !isMain(option)).map(field));
  byId("try-more").hidden = options.every(isMain);
  byId("try-result").replaceChildren();
}

const asText = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));

function inputFor(spec) {
  const choices = spec.oneOf ?? (spec.type === "boolean" ? [true, false] : undefined);
  if (choices) {
    const unset = el("option", { value: "" }, spec.default === undefined ? "" : `default (${asText(spec.default)})`);
    return el("select", {}, unset, ...choices.map((choice) => el("option", {}, asText(choice))));
  }
  const type = spec.role === "secret" ? "password" : "text";
  return el("input", { type, autocomplete: "off", placeholder: asText(spec.example ?? spec.default) });
}

function field([name, spec]) {
  const input = inputFor(spec);
  input.required = spec.required === true;
  input.dataset.option = name;
  return el("label", {}, `${name}${input.required ? " *" : ""}`, input, el("small", {}, ...prose(spec.description)));
}

/** Lists and maps are typed as JSON; a list of strings may also be words between commas. */
function typedValue(text, spec) {
  const types = [spec.type].flat();
  if (types.includes("string") && !(types.length > 1 && /^\s*[[{]/.test(text))) return text;
  if (types.includes("list") && !/^\s*[[{]/.test(text)) return text.split(",").map((word) => word.trim());
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

async function runOnce(event) {
  event.preventDefault();
  const { name, parameters } = chosenCheck();
  const filled = [...byId("try").querySelectorAll("[data-option]")].filter(({ value }) => value !== "");
  const instance = Object.fromEntries(
    filled.map(({ dataset: { option }, value }) => [option, typedValue(value, parameters[option])]),
  );
  const output = byId("try-result");
  output.replaceChildren(el("p", { className: "quiet" }, "Running…"));
  byId("try-run").disabled = true;
  try {
    output.replaceChildren(trialView(await api("try", { check: name, runner: byId("try-runner").value, instance })));
  } catch (error) {
    output.replaceChildren(el("p", { className: "error" }, error.message));
  }
  byId("try-run").disabled = false;
}

function trialView({ runner, status, message, report, yaml, annotation }) {
  const block = (title, text) => text && [el("h3", {}, title), el("pre", {}, text)];
  const lines = [
    ...report.serviceChecks.map((check) => `${check.name} ${states[check.status].toUpperCase()} ${check.message}`),
    ...report.metrics.slice(0, 200).map((metric) => `${metric.name} ${metric.value}  ${metric.tags.join(" ")}`),
  ];
  if (report.metrics.length > 200) lines.push(`… and ${report.metrics.length - 200} more metrics`);
  return el(
    "div",
    {},
    el("p", {}, badge(states[status]), ` on ${runner}, in ${Math.round(report.durationMs)} ms. `, message),
    report.warnings.map((warning) => el("p", { className: "warning" }, warning)),
    block("Submitted", lines.join("\n")),
    block("As a file in conf.d", yaml),
    block("As an annotation on a Service", annotation),
  );
}

/** Schemas mark names with backticks. */
function prose(text = "") {
  return text.split("`").map((part, index) => (index % 2 === 0 ? part : el("code", {}, part)));
}
