//! A stand-in for the daemon, which gives the answers that a test chooses.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::{Arc, Mutex};

use meshtime_protocol::control::SOCKET_NAME;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Outcome, run};

pub struct StandIn {
    folder: TempDir,
    /// The result of each command. Null hangs up instead.
    answers: Arc<Mutex<Value>>,
}

impl StandIn {
    /// A synchronized node with one neighbor, in the words of release 0.1.
    pub fn start() -> Self {
        Self::answering(include_str!("../fixtures/answers-0.1.json"))
    }

    /// The like in the words of release 0.2, on an access point and with a witness link.
    pub fn of_release_0_2() -> Self {
        Self::answering(include_str!("../fixtures/answers-0.2.json"))
    }

    /// One of two daemons of release 0.3 on loopback, with its date and its fleet.
    pub fn of_release_0_3() -> Self {
        Self::answering(include_str!("../fixtures/answers-0.3.json"))
    }

    fn answering(answers: &str) -> Self {
        let answers = serde_json::from_str(answers).unwrap();
        let stand_in =
            Self { folder: TempDir::new().unwrap(), answers: Arc::new(Mutex::new(answers)) };
        let listener = UnixListener::bind(stand_in.folder().join(SOCKET_NAME)).unwrap();
        let answers = Arc::clone(&stand_in.answers);
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let line = BufReader::new(&client).lines().next().and_then(Result::ok);
                let request: Value =
                    serde_json::from_str(&line.unwrap_or_default()).unwrap_or_default();
                let result =
                    &answers.lock().unwrap()[request["command"].as_str().unwrap_or_default()];
                if !result.is_null() {
                    let _ = writeln!(client, "{}", json!({ "version": 1, "result": result }));
                }
            }
        });
        stand_in
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Changes the part of the answers at a JSON pointer, and gives what was there.
    pub fn set(&self, pointer: &str, value: impl Into<Value>) -> Value {
        std::mem::replace(self.answers.lock().unwrap().pointer_mut(pointer).unwrap(), value.into())
    }

    /// Runs meshtimectl with these words.
    pub fn ctl(&self, words: &str) -> Outcome {
        run(self.folder(), words.split(' '))
    }
}
