/** Ends this process and the programs that its check started. It works from any thread. */
export function killGroup(): void {
  try {
    process.kill(-process.pid, "SIGKILL");
  } finally {
    process.kill(process.pid, "SIGKILL");
  }
}
