//! Fixed-size byte arrays as unpadded URL-safe base64, also for `#[serde(with)]`.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Deserializer, Serializer, de};
use smol_str::SmolStr;
use zeroize::Zeroizing;

pub(super) fn encode(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) fn append(bytes: &[u8], text: &mut String) {
    text.extend(encode_into(bytes, &mut *Zeroizing::new([0; 64])));
}

/// The same without an allocation, if `buffer` is large enough.
pub(super) fn encode_into<'a>(bytes: &[u8], buffer: &'a mut [u8]) -> Option<&'a str> {
    let length = URL_SAFE_NO_PAD.encode_slice(bytes, buffer).ok()?;
    str::from_utf8(&buffer[..length]).ok()
}

/// Each character's six bits, or -1 if it is not in the alphabet.
const SEXTETS: [i8; 256] = {
    let alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let (mut table, mut i) = ([-1; 256], 0);
    while i < alphabet.len() {
        table[alphabet[i] as usize] = i as i8;
        i += 1;
    }
    table
};

/// Accepts only the one spelling that [`encode`] gives. It runs on every request, and with the length
/// known it takes a third of the general decoder's instructions.
#[inline]
pub(super) fn decode<const N: usize>(text: &[u8]) -> Option<[u8; N]> {
    if text.len() != (N * 4).div_ceil(3) {
        return None;
    }
    let (mut bytes, mut seen) = ([0; N], 0);
    let mut join = |chars: &[u8]| {
        // The sign of a character that is not in the alphabet survives the shifts.
        let bits =
            chars.iter().fold(0, |bits, char| bits << 6 | i32::from(SEXTETS[usize::from(*char)]));
        seen |= bits;
        bits
    };
    let ((quads, last_chars), (triples, last_bytes)) =
        (text.as_chunks::<4>(), bytes.as_chunks_mut::<3>());
    for (quad, triple) in quads.iter().zip(triples) {
        triple.copy_from_slice(&join(quad).to_be_bytes()[1..]);
    }
    let last = (join(last_chars) << (6 * (4 - last_chars.len()))).to_be_bytes();
    let (used, spare) = last[1..].split_at(last_bytes.len());
    last_bytes.copy_from_slice(used);
    (seen >= 0 && spare.iter().all(|byte| *byte == 0)).then_some(bytes)
}

pub(super) fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    match encode_into(bytes, &mut [0; 64]) {
        Some(text) => serializer.serialize_str(text),
        None => serializer.serialize_str(&encode(bytes)),
    }
}

pub(super) fn deserialize<'de, D: Deserializer<'de>, const N: usize>(
    deserializer: D,
) -> Result<[u8; N], D::Error> {
    decode(SmolStr::deserialize(deserializer)?.as_bytes())
        .ok_or_else(|| de::Error::custom(format_args!("expected {N} bytes in URL-safe base64")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agrees<const N: usize>() {
        for _ in 0..8 {
            let text = encode(&crate::token::random::<N>()).into_bytes();
            for (at, byte) in (0..text.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
                let mut changed = text.clone();
                changed[at] = byte;
                assert_eq!(
                    decode::<N>(&changed).map(Vec::from),
                    URL_SAFE_NO_PAD.decode(&changed).ok()
                );
            }
            assert_eq!(decode::<N>(&text[1..]), None);
            assert_eq!(decode::<N>(&[&text[..], b"A"].concat()), None);
        }
    }

    #[test]
    fn it_accepts_exactly_what_the_general_decoder_does() {
        agrees::<16>();
        agrees::<32>();
    }
}
