# Threads and ractors pass strings and documents to one another, with forks and compactions in between.
require "digest"
require "json"
require "zlib"

Warning[:experimental] = false
queue = SizedQueue.new(50)
makers = 4.times.map do |maker|
  Thread.new do
    random = Random.new(maker)
    600.times { queue << Zlib.deflate(JSON.generate(Array.new(200) { { "n" => random.rand(1 << 70), "s" => "x" * random.rand(400) } })) }
  end
end
takers = 4.times.map do
  Thread.new do
    digests = []
    while (packed = queue.pop)
      digests << Digest::SHA256.hexdigest(JSON.parse(Zlib.inflate(packed)).inspect)
    end
    digests
  end
end
5.times do
  GC.compact
  raise "a child failed" unless Process.wait2(fork { exit!(Array.new(50_000) { |n| "child #{n}" * 9 }.size == 50_000) }).last.success?
end
makers.each(&:join)
queue.close
puts Digest::SHA256.hexdigest(takers.flat_map(&:value).sort.join)
puts 3.times.map { |n| Ractor.new(n) { |size| Array.new(100_000) { "r" * (100 + size) }.sum(&:size) } }.sum(&:take)
