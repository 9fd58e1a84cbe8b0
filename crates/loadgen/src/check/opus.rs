//! What a program's Opus packets say about its encoder (RFC 6716 §3.1, §4.2.3).

use serde::Serialize;

use crate::plan::{Codec, Plan};
use crate::trace::Trace;

/// All but the bitrate are shares of the packets.
#[derive(Debug, PartialEq, Serialize)]
pub struct Encoding {
    /// Bits a second of payload.
    pub bitrate: f64,
    pub stereo: f64,
    pub fec: f64,
    /// The rest use SILK, alone or in the hybrid mode, which costs more to encode.
    pub celt: f64,
}

const FIRST_CELT_CONFIGURATION: u8 = 16;

pub fn encoding(plan: &Plan, traces: &[Trace]) -> Option<Encoding> {
    let legs = traces.iter().zip(&plan.codecs).filter(|(_, codec)| **codec == Codec::Opus);
    let payloads: Vec<&[u8]> = legs
        .flat_map(|(trace, _)| trace.arrivals.iter().skip(plan.window().start))
        .filter_map(|arrival| Some(arrival.packet.as_ref()?.parse(Codec::Opus)?.1))
        .collect();
    let mean = |of: &dyn Fn(&[u8]) -> usize| {
        payloads.iter().map(|payload| of(payload)).sum::<usize>() as f64 / payloads.len() as f64
    };
    let celt = |payload: &[u8]| payload[0] >> 3 >= FIRST_CELT_CONFIGURATION;
    // A lone SILK frame of 20 ms starts with its voice flag and its redundancy flag, as plain bits.
    let fec = |payload: &[u8]| {
        !celt(payload) && matches!(payload, [toc, first, ..] if toc & 3 == 0 && first & 0x40 != 0)
    };
    (!payloads.is_empty()).then(|| Encoding {
        bitrate: mean(&|payload| payload.len() * 8 * 50),
        stereo: mean(&|payload| usize::from(payload[0] & 4 != 0)),
        fec: mean(&|payload| fec(payload).into()),
        celt: mean(&|payload| celt(payload).into()),
    })
}
