//! The command. Both modes speak one line of JSON at a time on standard input and output.

use std::process::ExitCode;

const USAGE: &str = r#"usage: rtpmesh-loadgen drive | relay

drive  reads  {"codecs":["pcmu","g722"],"topology":"bridge","warmupms":1000,"windowms":3000}
              (or the topology "echo", or {"conference":3})
       writes {"ports":[...]}, where its legs listen on 127.0.0.1
       reads  {"addresses":["127.0.0.1:10000",...],"pid":1234}, the program under test
       writes the report and exits
relay  reads  {"addresses":[...],"io":"auto"}, the legs, to be bridged in pairs
       writes {"ports":[...],"io":"uring"} and relays until standard input closes"#;

fn main() -> ExitCode {
    let outcome = match std::env::args().nth(1).as_deref() {
        #[cfg(target_os = "linux")]
        Some("drive") => linux::drive(),
        #[cfg(target_os = "linux")]
        Some("relay") => linux::relay(),
        _ => Err(rtpmesh_loadgen::Error::Refused(format!("{USAGE}\n\nBoth modes need Linux."))),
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

    use rtpmesh_loadgen::io::{Generator, Relay};
    use rtpmesh_loadgen::plan::{Plan, RelayPlan, Target};
    use rtpmesh_loadgen::{Error, check};
    use serde::de::DeserializeOwned;
    use serde_json::json;

    pub fn drive() -> Result<(), Error> {
        let plan: Plan = read()?;
        let generator = Generator::bind(&plan)?;
        write(&json!({ "ports": generator.ports()? }))?;

        let target: Target = read()?;
        let run = generator.run(&target)?;
        write(&json!({
            "audio": check::judge(&plan, &run.traces),
            "cpuus": run.cpu_ns as f64 / 1e3,
            "lateness": check::Percentiles::of(run.lateness),
        }))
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

    fn read<T: DeserializeOwned>() -> Result<T, Error> {
        let mut line = String::new();
        io::stdin().read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }

    fn write(message: &serde_json::Value) -> Result<(), Error> {
        Ok(writeln!(io::stdout(), "{message}")?)
    }
}
