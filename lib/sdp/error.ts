/** A description that cannot be used. The message never quotes it, since it may hold keys. */
export class SdpError extends Error {
  override readonly name = "SdpError";

  /** `status` is the SIP response that fits: 400 if unreadable, 488 if nothing in it is acceptable. */
  constructor(
    readonly status: 400 | 488,
    message: string,
  ) {
    super(message);
  }
}

export function unreadable(cause: string): SdpError {
  return new SdpError(400, `unreadable SDP: ${cause}`);
}

export function unacceptable(cause: string): SdpError {
  return new SdpError(488, `unacceptable SDP: ${cause}`);
}
