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

/// Set in what a character gives that is not in the alphabet.
const INVALID: u32 = 1 << 24;

/// For each place in a group of four, the bits that a character there gives to the group's three bytes, as a
/// little-endian number.
static BITS: [[u32; 256]; 4] = {
    let alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let (mut tables, mut i) = ([[INVALID; 256]; 4], 0);
    while i < 4 * alphabet.len() {
        let (place, sextet) = (i % 4, i / 4);
        tables[place][alphabet[sextet] as usize] =
            ((sextet as u32) << (26 - 6 * place)).swap_bytes();
        i += 1;
    }
    tables
};

/// Accepts only the one spelling that [`encode`] gives.
pub(super) fn decode<const N: usize>(text: &[u8]) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    decode_into(text, &mut bytes).then_some(bytes)
}

/// The same in place, and whether it could. It runs on every request, and with the length known it takes a
/// fraction of the general decoder's instructions.
#[inline]
pub(super) fn decode_into<const N: usize>(text: &[u8], bytes: &mut [u8; N]) -> bool {
    const { assert!(!N.is_multiple_of(3), "the last group has room for the others' fourth byte") };
    if text.len() != (N * 4).div_ceil(3) {
        return false;
    }
    let join = |chars: &[u8]| {
        chars.iter().zip(&BITS).fold(0, |bits, (char, table)| bits | table[usize::from(*char)])
    };
    let mut seen = 0;
    let (groups, rest) = text.as_chunks::<4>();
    for (number, group) in groups.iter().enumerate() {
        let bits = join(group);
        seen |= bits;
        // One write of four bytes, of which the next group replaces the last.
        bytes[3 * number..][..4].copy_from_slice(&bits.to_le_bytes());
    }
    let (last, used) = (join(rest), N % 3);
    bytes[N - used..].copy_from_slice(&last.to_le_bytes()[..used]);
    seen < INVALID && last >> (8 * used) == 0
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
