/** Runs code that calls a caller's listeners. What they throw becomes an uncaught exception, but costs no
 * other listener or channel its turn. */
export function isolated(work: () => void): void {
  try {
    work();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}
