const { expect } = require("chai");

/** Resolves with the error of a promise that must reject. */
async function rejection(promise) {
  expect(promise, "the result").to.be.a("promise");
  return promise.then(
    () => expect.fail("the promise was not rejected"),
    (error) => error,
  );
}

module.exports = { rejection };
