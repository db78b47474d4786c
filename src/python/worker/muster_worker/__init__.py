"""Runs Python checks for a Muster runner. `../../protocol.ts` has the messages that the two exchange."""
