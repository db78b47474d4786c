import type { VNode } from "preact";
import { number } from "../lib/format.js";

export interface Choice {
  readonly value: string;
  readonly label: string;
  readonly count?: number;
}

interface Props {
  readonly label: string;
  readonly choices: readonly Choice[];
  readonly value: string;
  readonly onChoose: (value: string) => void;
}

/** A row of buttons of which one is chosen. */
export function Choices({ label, choices, value, onChoose }: Props): VNode {
  return (
    <fieldset class="choices" aria-label={label}>
      {choices.map((choice) => (
        <button
          key={choice.value}
          type="button"
          aria-pressed={choice.value === value}
          onClick={() => onChoose(choice.value)}
        >
          {choice.label}
          {choice.count !== undefined && <span>{` ${number(choice.count)}`}</span>}
        </button>
      ))}
    </fieldset>
  );
}
