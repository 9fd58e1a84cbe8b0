//! Bounds the memory that a Vorbis file can ask for: a few kilobytes of header can describe gigabytes of
//! codebooks, and the decoder builds them all.

use symphonia::core::errors::Error;
use symphonia::core::io::{BitReaderRtl, ReadBitsRtl};

/// Entries times dimensions, over all codebooks. It comes to 16 MiB of tables.
const MAX_VALUES: u64 = 4 << 20;
/// The identification header, then the setup header's type and name.
const CODEBOOKS_OFFSET: usize = 30 + 7;

/// Walks the codebooks (Vorbis I §3.2.1) without building them.
pub(super) fn check_codebooks(headers: &[u8]) -> Result<(), Error> {
    let mut reader = BitReaderRtl::new(headers.get(CODEBOOKS_OFFSET..).unwrap_or_default());
    let mut read = |bits: u32| reader.read_bits_leq32(bits).map(u64::from);
    let mut values = 0;
    for _ in 0..=read(8)? {
        let (_sync, dimensions, entries) = (read(24)?, read(16)?.max(1), read(24)?);
        values += dimensions * entries;
        if values > MAX_VALUES {
            return Err(Error::DecodeError("its codebooks are too large"));
        }

        let is_ordered = read(1)? == 1;
        if is_ordered {
            let (_first_length, mut left) = (read(5)?, entries);
            while left > 0 {
                left = left.saturating_sub(read(left.ilog2() + 1)?);
            }
        } else {
            let is_sparse = read(1)? == 1;
            for _ in 0..entries {
                if !is_sparse || read(1)? == 1 {
                    read(5)?;
                }
            }
        }

        let fits = |side: &u64| side.checked_pow(dimensions as u32).is_some_and(|cells| cells <= entries);
        let multiplicands = match read(4)? {
            0 => continue,
            1 => (1..).take_while(fits).count() as u64,
            _ => dimensions * entries,
        };
        let (_minimum, _delta, width, _is_sequence) = (read(32)?, read(32)?, read(4)? as u32 + 1, read(1)?);
        for _ in 0..multiplicands {
            read(width)?;
        }
    }
    Ok(())
}
