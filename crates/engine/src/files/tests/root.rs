use std::fs;
use std::io::Read;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use proptest::prelude::*;
use tempfile::{TempDir, tempdir};

use super::super::root::{Access, Root};
use super::super::{Files, RecordError, Report, append_tone, soundfile_info};
use super::recordings::record;
use super::{ONCE, entry, heard, play, ramp, read_up_to, seeded, wav_bytes, write_wav};

/// `media` is the root, `alias` a link to it, and `media-private` lies outside.
fn site() -> (TempDir, PathBuf, PathBuf) {
    let dir = tempdir().unwrap();
    let top = dir.path().canonicalize().unwrap();
    let (root, private) = (top.join("media"), top.join("media-private"));
    fs::create_dir_all(root.join("sub")).unwrap();
    fs::create_dir(&private).unwrap();
    write_wav(&root.join("sub"), "a.wav", 8000, &ramp(160));
    write_wav(&private, "a.wav", 8000, &[-1; 160]);
    for (link, target) in [
        ("../alias", "media".into()),
        ("near", "sub/a.wav".into()),
        ("folder", "sub".into()),
        ("round", "../media/sub/a.wav".into()),
        ("absolute", root.join("sub/a.wav")),
        ("pending", "sub/new.wav".into()),
        ("circle", "circle".into()),
        ("leak", "../media-private/a.wav".into()),
        ("relay", "leak".into()),
        ("dangling", private.join("new.wav")),
        ("door", private.clone()),
    ] {
        symlink::<PathBuf, _>(target, root.join(link)).unwrap();
    }
    (dir, root, private)
}

fn assert_untouched(private: &Path) {
    assert_eq!(fs::read_dir(private).unwrap().count(), 1);
    assert_eq!(fs::read(private.join("a.wav")).unwrap(), wav_bytes(8000, 1, &[-1; 160]));
}

#[test]
fn the_root_must_be_a_directory() {
    let (_dir, root, _) = site();
    for path in [root.join("near"), root.join("absent"), PathBuf::new()] {
        let error = Files::new(Some(path.clone())).err().unwrap();
        assert_eq!(error.to_string(), format!("{}: mediaroot is not a directory", path.display()));
    }
}

#[test]
fn paths_and_links_that_end_inside_work() {
    let (_dir, real, _) = site();
    for root in [real.clone(), real.with_file_name("alias")] {
        let files = Files::new(Some(root.clone())).unwrap();
        for name in ["sub/a.wav", "./sub/../sub//a.wav", "near", "folder/a.wav", "round", "absolute"] {
            for path in [name.into(), root.join(name), real.join(name)] {
                assert!(files.exists(&path), "{path:?}");
                assert_eq!(heard(&files, &[entry(&path)], ONCE), ramp(160));
                assert_eq!(soundfile_info(Some(&root), &path).unwrap().subchunksize, 320);
            }
        }
        assert!(!["", "sub", "pending", "circle", "a\0b"].iter().any(|name| files.exists(Path::new(name))));

        let (mut sink, reports) = record(&files, Path::new("pending"));
        sink.open();
        drop(sink);
        assert_eq!(reports.rest()[0], Report::Opened);
        fs::remove_file(real.join("sub/new.wav")).unwrap();
        append_tone(Some(&root), "400:20", Path::new("folder/new.wav")).unwrap();
        fs::remove_file(real.join("sub/new.wav")).unwrap();
    }
}

#[test]
fn everything_outside_fails_alike_whatever_is_there() {
    let (_dir, root, private) = site();
    let files = Files::new(Some(root.clone())).unwrap();
    let linked = ["leak", "relay", "dangling", "door/a.wav", "door/new.wav", "door/a.wav/x", "door/../x"];
    let direct = ["..", "../media-private/a.wav", "../absent/a.wav", "sub/../../media-private/new.wav"];
    for name in linked.into_iter().chain(direct) {
        for path in [name.into(), root.join(name), private.join("a.wav")] {
            assert!(!files.exists(&path));
            let (mut feed, skipped) = play(&files, &[entry(&path)], ONCE);
            assert_eq!(read_up_to(&mut feed, usize::MAX), []);
            assert_eq!(skipped.recv().unwrap().1, "outside mediaroot");

            let (mut sink, reports) = record(&files, &path);
            sink.open();
            let error = Some(RecordError::Open("outside mediaroot".into()));
            assert_eq!(reports.rest(), [Report::Closed { size: 0, lost_ms: 0, error }]);

            for error in
                [soundfile_info(Some(&root), &path).err(), append_tone(Some(&root), "400:20", &path).err()]
            {
                assert_eq!(error.unwrap().to_string(), format!("{}: outside mediaroot", path.display()));
            }
        }
    }
    assert_untouched(&private);
}

#[test]
fn a_cached_prompt_is_refused_once_its_path_leads_outside() {
    let (_dir, root, private) = site();
    let (files, prompt) = (Files::new(Some(root.clone())).unwrap(), [entry(Path::new("sub/a.wav"))]);
    assert_eq!(heard(&files, &prompt, ONCE), ramp(160));
    fs::rename(root.join("sub"), private.join("sub")).unwrap();
    symlink(private.join("sub"), root.join("sub")).unwrap();
    assert_eq!(heard(&files, &prompt, ONCE), []);
}

#[test]
fn a_link_swapped_in_at_any_moment_does_not_lead_outside() {
    let (_dir, path, private) = site();
    let (root, stop) = (Root::new(Some(&path)).unwrap(), AtomicBool::new(false));
    let leaks = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(Ordering::Relaxed) {
                for (from, to) in [("sub", "swap"), ("swap", "sub"), ("door", "swap"), ("swap", "door")] {
                    fs::rename(path.join(from), path.join(to)).unwrap();
                }
            }
        });
        let leaks = |_: &u32| {
            let _ = root.open(Path::new("swap/new.wav"), Access::Replace);
            let (file, mut bytes) = (root.open(Path::new("swap/a.wav"), Access::Read), Vec::new());
            file.is_ok_and(|mut file| file.read_to_end(&mut bytes).is_ok()) && bytes.ends_with(&[0xFF; 2])
        };
        let leaks = (0..5000).filter(leaks).count();
        stop.store(true, Ordering::Relaxed);
        leaks
    });
    assert_eq!(leaks, 0);
    assert_untouched(&private);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn what_the_system_resolves_outside_is_never_found(
        steps in prop::collection::vec(
            prop::sample::select(vec!["..", ".", "sub", "folder", "door", "media", "media-private", "alias"]),
            0..5,
        ),
        name in prop::sample::select(vec!["a.wav", "near", "leak", "round"]),
    ) {
        let (_dir, root, _) = site();
        let path = PathBuf::from_iter(steps).join(name);
        if let Ok(real) = root.join(&path).canonicalize()
            && Root::new(Some(&root)).unwrap().kind(&path).is_ok()
        {
            prop_assert!(real.starts_with(&root));
        }
    }
}
