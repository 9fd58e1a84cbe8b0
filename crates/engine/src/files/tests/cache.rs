use std::path::Path;

use super::super::cache::{Cache, Key};
use super::super::clip::Clip;
use super::{ramp, write_wav};

fn key(name: &str) -> Key {
    Key::new(Path::new(name), &Path::new("/").metadata().unwrap(), 8000)
}

#[test]
fn the_least_recently_used_prompt_makes_way() {
    let (cache, [a, b, c]) = (Cache::new(250_000), ["a", "b", "c"].map(key));
    let load = || Some(vec![0; 50_000]);
    cache.get_or_load(&a, load);
    cache.get_or_load(&b, load);
    cache.get(&a);
    cache.get_or_load(&c, load);

    assert_eq!([a, b, c].map(|key| cache.get(&key).is_some()), [true, false, true]);
}

#[test]
fn a_load_in_progress_is_neither_repeated_nor_awaited_and_a_failed_one_is_retried() {
    let (cache, key) = (Cache::new(1 << 20), key("a"));
    cache.get_or_load(&key, || {
        assert!(cache.get_or_load(&key, || panic!("loaded twice")).is_none());
        None
    });
    assert!(cache.get_or_load(&key, || Some(vec![1])).is_some());
}

#[test]
fn prompts_are_shared_once_decoded_but_long_files_always_stream() {
    let (dir, cache) = (tempfile::tempdir().unwrap(), Cache::new(64 << 20));
    for (seconds, at_first, later) in [(1, true, true), (10, false, true), (600, false, false)] {
        let path = write_wav(dir.path(), "prompt.wav", 8000, &ramp(seconds * 8000));
        let mut clip = Clip::open(&path, 8000, &cache).unwrap();
        assert_eq!(matches!(clip, Clip::Decoded(_)), at_first, "{seconds} s");
        clip.move_to(&cache);
        assert_eq!(matches!(Clip::open(&path, 8000, &cache), Ok(Clip::Decoded(_))), later, "{seconds} s");
    }
}
