const pending = [];

/** Registers work for the end of the test. */
function defer(work) {
  pending.push(work);
}

/** Runs deferred work, newest first. One failure does not leave the rest undone. */
async function cleanUp() {
  const failures = [];
  while (pending.length > 0) {
    try {
      await pending.pop()();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}

module.exports = { cleanUp, defer };
