//! An ICE check, as a peer makes it.

use ring::hmac;

pub fn request(username: &str, password: &str, priority: u32, nominates: bool) -> Vec<u8> {
    let mut message = [&[0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[0; 12]].concat();
    let mut add = |kind: u16, length: usize, value: &dyn Fn(&[u8]) -> Vec<u8>| {
        message[3] = (message.len() - 16 + length.next_multiple_of(4)) as u8;
        let value = value(&message);
        message.extend([&kind.to_be_bytes()[..], &[0, length as u8], &value].concat());
        message.resize(message.len().next_multiple_of(4), 0);
    };
    add(0x0006, username.len(), &|_| username.into());
    add(0x0024, 4, &|_| priority.to_be_bytes().into());
    if nominates {
        add(0x0025, 0, &|_| Vec::new());
    }
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, password.as_bytes());
    add(0x0008, 20, &|before| hmac::sign(&key, before).as_ref().into());
    add(0x8028, 4, &|before| (crc32fast::hash(before) ^ 0x5354554e).to_be_bytes().into());
    message
}
