// Turns the notices of a group's members into the notices of the group.

import type { Status } from "../../collector/report.js";
import { severity } from "../../collector/result.js";
import type { Alert } from "../alert.js";
import type { Reaction } from "../reactions/spec.js";
import type { Notice } from "./channel.js";

/**
 * A reaction knows a group by the worst state that it has been told of any member. So a member's notice is sent only if
 * it changes that: the first problem and the last recovery are. Undefined means that there is nothing to send, and
 * `wait` that another member's notice must arrive first.
 */
export function groupNotice(own: Notice, members: Iterable<Alert>, reaction: Reaction): Notice | "wait" | undefined {
  const openOf = (alert?: Alert): Status => alert?.channels.get(reaction.name)?.told.open ?? 0;
  const isChange = own.type === "problem" || own.type === "recovery";
  const others: Alert[] = [];
  for (const other of members) {
    // Nearly every member of a large group is settled by the first other one.
    if (isChange && severity[openOf(other)] >= Math.max(severity[own.previous], severity[own.status])) return undefined;
    others.push(other);
  }
  if (others.length === 0) return own;
  const channels = others.flatMap((other) => other.channels.get(reaction.name) ?? []);
  const worst = others.reduce((a, b) => (severity[openOf(b)] > severity[openOf(a)] ? b : a), others[0]);
  const withOthers = (status: Status): Status => (severity[openOf(worst)] > severity[status] ? openOf(worst) : status);
  const [previous, status] = [withOthers(own.previous), withOthers(own.status)];
  const isBusy = channels.some(({ queue }) => queue.length > 0);
  // Serials count across the group, since they and the problem make an event's id.
  const serial = channels.reduce((highest, channel) => Math.max(highest, channel.serial + 1), own.serial);

  if (own.type === "silence_start" || own.type === "silence_end") {
    // The group is silenced while all its members are.
    if (!channels.every(({ told }) => told.open === 0 || told.muted)) return undefined;
    return isBusy ? "wait" : { ...own, serial, previous, status };
  }
  if (own.type === "reminder") return status === own.status && !isBusy ? { ...own, serial, previous } : undefined;
  if (status !== 0 && !reaction.callOn.includes(status)) return undefined;
  if (isBusy) return "wait";
  if (status === own.status) return { ...own, serial, previous };
  return { ...own, serial, previous, status, type: "problem", output: worst?.output ?? "", checkRemoved: false };
}

/** Every member counts its next reminder and serial from the group's latest notice. */
export function recordGroupNotice({ serial, atMs }: Notice, others: Iterable<Alert>, { name }: Reaction): void {
  for (const other of others) {
    // One whose own notice is still held may outlast the others, and must not use an id again.
    const channel = other.channelOf(name);
    channel.serial = serial;
    other.isChangedByGroup = true;
    if (channel.told.open !== 0) channel.told = { ...channel.told, firedMs: atMs };
  }
}
