// Tests that a call refuses bad options, and names the key.

const { expect } = require("chai");

const { anyValue, forAll } = require("./properties");

function under(parent, table) {
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [`${parent}.${key}`, value]));
}

/** A copy of `options` with `value` at a dotted path. */
function withValue(options, path, value) {
  const copy = structuredClone(options);
  const keys = path.split(".");
  const last = keys.pop();
  keys.reduce((parent, key) => (parent[key] ??= {}), copy)[last] = value;
  return copy;
}

/** The end of a path, as a message must give it. */
const nameOf = (path) => path.replace(/^.*\d\./, "");

/**
 * Describes one call's checks. `types` and `ranges` give, by path, each key's type and some values of that
 * type that it must refuse. `failure` makes the call with some options and resolves with its error.
 */
function describeChecks({ valid, types, ranges, succeed, failure }) {
  for (const [path, type] of Object.entries(types)) {
    it(`names ${path} in a TypeError for anything but a ${type}`, () => {
      const allowed = [...type.split(" or "), "undefined"];
      const wrong = anyValue.filter((value) => value !== null && !allowed.includes(typeof value));
      return forAll([wrong], 40, async (value) => {
        const error = await failure(withValue(valid(), path, value));
        expect(error).to.be.instanceOf(TypeError);
        expect(error.message).to.include(nameOf(path));
      });
    });
  }

  for (const [path, values] of Object.entries(ranges)) {
    it(`names ${path} in a RangeError for ${values.join(", ")}`, async () => {
      for (const value of values) {
        const error = await failure(withValue(valid(), path, value));
        expect(error, String(value)).to.be.instanceOf(RangeError);
        expect(error.message).to.include(nameOf(path));
      }
    });
  }

  it("takes null and undefined as absent", async () => {
    for (const path of Object.keys(types)) {
      for (const absent of [null, undefined]) await succeed(withValue(valid(), path, absent));
    }
  });
}

function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  return expect.fail("nothing was thrown");
}

module.exports = { describeChecks, thrownBy, under };
