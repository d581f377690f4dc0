fn main() -> std::process::ExitCode {
    heapfit::cli::main()
}
