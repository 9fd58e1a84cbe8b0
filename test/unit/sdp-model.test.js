const { expect } = require("chai");
const { Sdp, SdpError } = require("rtpmesh/sdp");

const { inFreshProcess } = require("../support/programs");
const { description, phoneSdp } = require("../support/sdp-samples");

const UNTIDY =
  "v=0\no=x 1  1 IN IP4 10.0.0.1 \r\nC=in ip4 10.0.0.1\nx-vendor\nM=Audio  4000/2 rtp/avp 0 8 \nA=PTime: 30 \na=X\n\na=sendonly";

describe("Sdp", () => {
  it("reads untidy text, and gives it back as it came", () => {
    const sdp = Sdp.parse(UNTIDY);
    const [audio] = sdp.media;
    expect(sdp.session.address).to.equal("10.0.0.1");
    expect([audio.kind, audio.port, audio.protocol, audio.formats]).to.deep.equal([
      "audio",
      4000,
      "rtp/avp",
      ["0", "8"],
    ]);
    expect(["ptime", "sendonly", "absent"].map((name) => audio.attribute(name))).to.deep.equal([
      "30",
      "",
      undefined,
    ]);
    expect(audio.address).to.equal(undefined);
    expect(String(sdp)).to.equal(UNTIDY);
  });

  it("changes only the lines that an edit names, and keeps the text's line breaks", () => {
    const sdp = Sdp.parse(UNTIDY);
    const [audio] = sdp.media;
    sdp.session.address = "2001:db8::1";
    audio.port = 6000;
    audio.setAttribute("ptime", 20).removeAttributes("x").addAttribute("rtcp-mux");
    expect(String(sdp)).to.equal(
      "v=0\no=x 1  1 IN IP4 10.0.0.1 \r\nc=IN IP6 2001:db8::1\nx-vendor\nm=Audio 6000/2 rtp/avp 0 8\na=ptime:20\n\na=sendonly\na=rtcp-mux\n",
    );
  });

  it("puts new lines where the grammar wants them, and before a blank last line", () => {
    const sdp = Sdp.parse(description("t=0 0", "a=tool:x", "m=audio 4000 RTP/AVP 0", "a=sendrecv", ""));
    sdp.session.address = sdp.media[0].address = "192.0.2.9";
    sdp.media[0].add("b", "AS:80").addAttribute("ptime", 20);
    const c = "c=IN IP4 192.0.2.9";
    expect(String(sdp)).to.equal(
      description(
        c,
        "t=0 0",
        "a=tool:x",
        "m=audio 4000 RTP/AVP 0",
        c,
        "b=AS:80",
        "a=sendrecv",
        "a=ptime:20",
        "",
      ),
    );
  });

  it("removes attributes by value, and adds and removes media", () => {
    const sdp = Sdp.parse(phoneSdp({ before: "m=video 5000 RTP/AVP 31", lines: "a=rtpmap:8 PCMA/8000" }));
    sdp.media.shift();
    const [audio] = sdp.media;
    audio.formats = ["0", "101"];
    audio.protocol = "RTP/AVPF";
    audio.removeAttributes("rtpmap", (value) => value.startsWith("8 "));
    sdp.addMedia("image 0 udptl t38");
    expect(String(sdp)).to.equal(
      `${phoneSdp({ protocol: "RTP/AVPF", formats: "0 101" })}m=image 0 udptl t38\r\n`,
    );
  });

  it("lets no value add a line or a field", () => {
    const sdp = Sdp.parse(phoneSdp());
    const [audio] = sdp.media;
    const edits = [
      (text) => sdp.session.set("s", text),
      (text) => sdp.session.add(text, "x"),
      (text) => sdp.addMedia(`audio 9 RTP/AVP ${text}`),
      (text) => audio.addAttribute("label", text),
      (text) => audio.addAttribute(text),
      (text) => audio.setAttribute("rtpmap", text),
      (text) => (audio.address = text),
      (text) => (audio.port = text),
      (text) => (audio.protocol = text),
      (text) => (audio.formats = [text]),
    ];
    for (const edit of edits) {
      for (const text of ["1\r\na=x", "1\na=x", "1\ra=x", "1\0"])
        expect(() => edit(text)).to.throw(RangeError);
    }
    for (const port of [-1, 1.5, 65536, "1 2"]) expect(() => (audio.port = port)).to.throw(RangeError);
    expect(() => audio.add("m", "audio 9 RTP/AVP 0")).to.throw(RangeError);
    expect(() => audio.remove("m")).to.throw(RangeError);
    expect(String(sdp)).to.equal(phoneSdp());
  });

  const atLimit = {
    "65536 characters": (extra) => "v=0\ns=".padEnd(65536 + extra, "x"),
    "2048 lines": (extra) => `v=0\n${"a=x\n".repeat(2047 + extra)}`,
    "64 m= lines": (extra) => `v=0\n${"m=audio 0 RTP/AVP 0\n".repeat(64 + extra)}`,
  };
  for (const [limit, make] of Object.entries(atLimit)) {
    it(`reads up to ${limit}`, () => {
      expect(String(Sdp.parse(make(0)))).to.equal(make(0));
      expect(() => Sdp.parse(make(1))).to.throw(SdpError, `more than ${limit}`);
    });
  }

  it("refuses what is not SDP with status 400", () => {
    const media = ["m=audio", "m=audio x RTP/AVP 0", "m=audio 65536 RTP/AVP 0", "m=audio 4000"];
    for (const text of [undefined, {}, "", "<html>", "v=1\r\n", ...media.map((line) => description(line))]) {
      expect(() => Sdp.parse(text))
        .to.throw(SdpError)
        .that.includes({ name: "SdpError", status: 400 });
    }
  });
});

describe("rtpmesh/sdp", () => {
  it("is the same to require and import, and loads neither the addon nor a dependency", async () => {
    const result = await inFreshProcess(async () => {
      const [required, imported] = [require("rtpmesh/sdp"), await import("rtpmesh/sdp")];
      return {
        same: Object.keys(required).filter((name) => imported[name] === required[name]),
        loaded: Object.keys(require.cache).filter((file) => /\.node$|native\.js$|node_modules/.test(file)),
      };
    });
    expect(result.same).to.have.members(["MediaSession", "Sdp", "SdpError"]);
    expect(result.loaded).to.deep.equal([]);
  });
});
