//! The command. Every mode speaks one line of JSON at a time on standard input and output.

use std::process::ExitCode;

const USAGE: &str = r#"usage: rtpmesh-loadgen drive | sink | relay

drive  reads  {"codecs":["pcmu","g722"],"topology":"bridge","warmupms":1000,"windowms":3000}
              (or the topology "echo" or "prompt", or {"conference":3})
       writes {"ports":[...]}, where its legs listen on 127.0.0.1
       then answers each of these, and holds its ports until standard input closes:
              {"prompts":"/a/directory"} writes the files that the program is to play
              {"run":{"addresses":["127.0.0.1:10000",...],"pid":1234}} drives the program, once
              {"span":[from,to]} judges only what was sent between two times, in ms since 1970
              {"recordings":["/call-0.wav",...]} counts the frames that those lack
sink   reads  {"phones":100}
       writes {"ports":[...]}
       then answers each {"pid":1234,"ms":5000} with that process's CPU, and the packets that came
relay  reads  {"addresses":[...],"io":"auto"}, the legs, to be bridged in pairs
       writes {"ports":[...],"io":"uring"} and relays until standard input closes"#;

fn main() -> ExitCode {
    let outcome = match std::env::args().nth(1).as_deref() {
        #[cfg(target_os = "linux")]
        Some("drive") => linux::drive(),
        #[cfg(target_os = "linux")]
        Some("sink") => linux::sink(),
        #[cfg(target_os = "linux")]
        Some("relay") => linux::relay(),
        _ => Err(rtpmesh_loadgen::Error::Refused(format!("{USAGE}\n\nEvery mode needs Linux."))),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io::{self, Write};
    use std::path::PathBuf;
    use std::time::Duration;

    use rtpmesh_loadgen::io::{Generator, Relay, Sink};
    use rtpmesh_loadgen::plan::{Plan, RelayPlan, Target};
    use rtpmesh_loadgen::{Error, check, files};
    use serde::Deserialize;
    use serde::de::DeserializeOwned;
    use serde_json::{Value, json};

    #[derive(Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Task {
        Prompts(PathBuf),
        Run(Target),
        Span([i64; 2]),
        Recordings(Vec<PathBuf>),
    }

    pub fn drive() -> Result<(), Error> {
        let plan: Plan = read()?;
        let mut generator = Generator::bind(&plan)?;
        write(&json!({ "ports": generator.ports()? }))?;

        let mut ran = false;
        serve(|task| match task {
            Task::Prompts(directory) => Ok(json!(files::write_prompts(&directory)?)),
            Task::Run(_) if std::mem::replace(&mut ran, true) => Err(Error::Refused("it has run".into())),
            Task::Run(target) => match generator.run(&target) {
                // To a search for the most legs, this is an answer.
                Err(Error::Overrun { busy }) => Ok(json!({ "busy": busy })),
                outcome => outcome.map(|run| {
                    json!({
                        "audio": check::judge(&plan, generator.traces()),
                        "cpuus": run.cpu_ns as f64 / 1e3,
                        "lateness": check::Percentiles::of(run.lateness),
                        "busy": run.busy,
                    "rtcp": run.rtcp,
                    })
                }),
            },
            Task::Span(times) => {
                let traces = generator.traces();
                let [from, to] = times.map(|ms| traces[0].sent_at.partition_point(|at| at / 1_000_000 < ms));
                let whole = traces.iter().all(|trace| trace.sent_at.len() == trace.sent.len());
                let span = plan.narrowed(from.saturating_sub(1)..to).filter(|_| whole);
                Ok(json!(span.map(|span| check::judge(&span, traces))))
            }
            Task::Recordings(paths) => {
                let missing = paths
                    .iter()
                    .enumerate()
                    .map(|(call, path)| check::recording::missing(&plan, call, &files::read_recording(path)));
                Ok(json!({ "missing": missing.sum::<usize>() }))
            }
        })
    }

    pub fn sink() -> Result<(), Error> {
        #[derive(Deserialize)]
        struct Phones {
            phones: u16,
        }
        #[derive(Deserialize)]
        struct Watch {
            pid: i32,
            ms: u16,
        }

        let sink = Sink::bind(read::<Phones>()?.phones.into())?;
        write(&json!({ "ports": sink.ports()? }))?;
        serve(|Watch { pid, ms }| Ok(json!(sink.watch(pid, Duration::from_millis(ms.into()))?)))
    }

    pub fn relay() -> Result<(), Error> {
        let plan: RelayPlan = read()?;
        let relay = Relay::bind(&plan)?;
        write(&json!({ "ports": relay.ports(), "io": relay.backend() }))?;

        // The pipe closes however the parent ends, so the relay cannot be orphaned.
        std::thread::spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            std::process::exit(0);
        });
        Ok(relay.run()?)
    }

    fn serve<T: DeserializeOwned>(mut answer: impl FnMut(T) -> Result<Value, Error>) -> Result<(), Error> {
        io::stdin().lines().try_for_each(|line| write(&answer(serde_json::from_str(&line?)?)?))
    }

    fn read<T: DeserializeOwned>() -> Result<T, Error> {
        let mut line = String::new();
        io::stdin().read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }

    fn write(message: &Value) -> Result<(), Error> {
        Ok(writeln!(io::stdout(), "{message}")?)
    }
}
