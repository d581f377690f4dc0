//! debuginfod, against servers on the loopback address.

use crate::{support::record, symbols::compile_stripped};
use heapfit_testkit::{Finished, Scratch, finish};
use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    sync::mpsc,
};

const WANTED: &str = "/buildid/abcdef0123456789/debuginfo";

/// Gives the URL of a server that answers `WANTED` with `response`, and its requests. It keeps connections open.
fn serve(response: Vec<u8>) -> (String, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let (log, requests) = mpsc::channel();
    std::thread::spawn(move || {
        let mut open = Vec::new();
        for mut stream in listener.incoming().flatten().take(20) {
            let head = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let path = head.collect::<Vec<_>>()[0].split(' ').nth(1).unwrap().to_owned();
            let missing = b"HTTP/1.1 404 Not Found\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";
            let answer = if path == WANTED { &response[..] } else { missing };
            let _ = (log.send(path), stream.write_all(answer));
            open.push(stream);
        }
    });
    (url, requests)
}

fn found(body: &[u8]) -> Vec<u8> {
    [format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len()).as_bytes(), body]
        .concat()
}

/// A folder with a profile of a stripped program, and that program's debug file.
fn stripped_recording() -> (Scratch, Vec<u8>) {
    let scratch = Scratch::default();
    compile_stripped(&scratch, &["-Wl,--build-id=0xabcdef0123456789"]);
    record(&scratch, &["./parser"]);
    let debug_file = fs::read(scratch.path("elsewhere/parser.debug")).unwrap();
    (scratch, debug_file)
}

fn report(scratch: &Scratch, urls: &str, timeout: &str) -> Finished {
    let mut heapfit = scratch.heapfit();
    // The environment is cleared so that no proxy is used.
    heapfit.env_clear().env("DEBUGINFOD_URLS", urls).env("DEBUGINFOD_TIMEOUT", timeout).env("HOME", scratch.folder());
    let finished = finish(heapfit.args(["report", "app.heapfit", "--format", "folded"]));
    assert!(finished.status.success(), "{finished:?}");
    finished
}

#[test]
fn downloads_once_from_the_server_that_has_the_right_file() {
    let (scratch, debug_file) = stripped_recording();
    let ((wrong, _), (right, requests)) = (serve(found(&fs::read("/bin/sh").unwrap())), serve(found(&debug_file)));
    let first = report(&scratch, &format!("{wrong} {right}"), "60");
    assert!(first.stdout.contains("main;parse;make_node;xmalloc") && first.stderr.contains("another build id"));
    assert_eq!(report(&scratch, &right, "60").stdout, first.stdout);
    assert_eq!(requests.try_iter().filter(|path| path == WANTED).count(), 1);
}

#[test]
fn gives_up_on_a_server_that_is_silent_or_stalls() {
    let (scratch, debug_file) = stripped_recording();
    let urls = [serve(Vec::new()).0, serve(found(&debug_file)[..500].to_vec()).0];
    let Finished { stdout, stderr, .. } = report(&scratch, &urls.join(" "), "1");
    assert!(stdout.contains("parser") && !stdout.contains("make_node"), "{stdout}");
    assert_eq!(stderr.matches("gave up on debuginfod").count(), 2, "{stderr}");
    assert!(!scratch.path(".cache/debuginfod_client/abcdef0123456789/debuginfo").exists());
}
