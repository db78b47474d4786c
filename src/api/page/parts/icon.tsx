import type { VNode } from "preact";

const circle = "M8 1a7 7 0 1 0 0 14A7 7 0 0 0 8 1Z";

/** Lines on a grid of 16 by 16. */
const paths = {
  search: "M7 2a5 5 0 1 0 0 10A5 5 0 0 0 7 2Zm3.7 8.7L14 14",
  acknowledge: "m3 8.5 3.2 3.2L13 4.8",
  downtime: "M11.5 11.5H3L4 10V6.5c0-.7.2-1.4.5-2m2-1.7A4 4 0 0 1 12 6.5V9M6.7 13.7h2.6M2 2l12 12",
  run: "M4.5 2.8v10.4L13 8 4.5 2.8Z",
  undo: "M5.5 3 2.5 6l3 3M3 6h6.5a3.5 3.5 0 0 1 0 7H7",
  back: "M10 3 5 8l5 5",
  copy: "M5.5 5.5h8v8h-8zM10.5 3V2.5h-8v8H3",
  close: "m4 4 8 8m0-8-8 8",
  theme: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2Zm0 0v12M8 5.5h5.4M8 8h6m-6 2.5h5.4",
  signOut: "M6.5 2.5h-3v11h3M10.5 5l3 3-3 3M13 8H6.5",
  clock: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2Zm0 3v3.2l2 1.3",
  bell: "M3 11.5h10L12 10V6.5a4 4 0 0 0-8 0V10l-1 1.5ZM6.7 13.7h2.6",
  info: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2Zm0 5.5V11m0-5.8v.1",
};

export type IconName = keyof typeof paths;

export function Icon({ name }: { readonly name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={paths[name]} />
    </svg>
  );
}

/** Each state has a shape of its own, with a mark inside, so that colour is never the only sign. */
const stateShapes = {
  ok: [circle, "m5 8.2 2.1 2.1L11 6"],
  critical: ["M5.1 1h5.8L15 5.1v5.8L10.9 15H5.1L1 10.9V5.1Z", "m5.7 5.7 4.6 4.6m0-4.6-4.6 4.6"],
  warning: ["M7 1.8a1.15 1.15 0 0 1 2 0l6.3 11a1.15 1.15 0 0 1-1 1.7H1.7a1.15 1.15 0 0 1-1-1.7Z", "M8 5.8V9m0 2.7v.1"],
  unknown: [
    "M4 1h8a3 3 0 0 1 3 3v8a3 3 0 0 1-3 3H4a3 3 0 0 1-3-3V4a3 3 0 0 1 3-3Z",
    "M6.2 6.2A1.8 1.8 0 1 1 8 8v.8m0 2.7v.1",
  ],
  overdue: [circle, "M8 4.5v3.7l2.3 1.4"],
  waiting: [circle, "M6.4 5.5v5m3.2-5v5"],
  pending: [circle, "M5.3 8h5.4"],
} as const;

export function StateIcon({ state }: { readonly state: keyof typeof stateShapes }): VNode {
  const [shape, mark] = stateShapes[state];
  return (
    <svg class={`state-icon ${state}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={shape} />
      <path class="mark" d={mark} />
    </svg>
  );
}

export function Logo(): VNode {
  return (
    <svg class="logo" viewBox="0 0 24 24" aria-hidden="true">
      <rect width="24" height="24" rx="6" />
      <path d="M7 17V7m5 10v-6m5 6V7" />
    </svg>
  );
}
