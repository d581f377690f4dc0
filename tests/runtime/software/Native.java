import java.nio.ByteBuffer;
import java.util.Random;
import java.util.concurrent.*;
import java.util.stream.*;
import java.util.zip.*;

/** Keeps the JVM's own allocations busy: its compilers, short threads, direct buffers and zlib's streams. */
public class Native {
    static long work(int seed) throws DataFormatException {
        Random random = new Random(seed);
        byte[] plain = IntStream.range(0, 2000 + random.nextInt(20000)).mapToObj(n -> "word" + random.nextInt(500))
            .collect(Collectors.joining(" ")).getBytes();
        ByteBuffer packed = ByteBuffer.allocateDirect(plain.length), unpacked = ByteBuffer.allocateDirect(plain.length);
        Deflater deflater = new Deflater();
        deflater.setInput(plain);
        deflater.finish();
        deflater.deflate(packed);
        deflater.end();
        Inflater inflater = new Inflater();
        inflater.setInput(packed.flip());
        inflater.inflate(unpacked);
        if (!unpacked.flip().equals(ByteBuffer.wrap(plain))) throw new AssertionError("damaged");
        CRC32 sum = new CRC32();
        sum.update(unpacked);
        return sum.getValue();
    }

    public static void main(String[] arguments) throws Exception {
        long total = 0;
        for (int round = 0; round < 30; round++) {
            ExecutorService threads = Executors.newFixedThreadPool(8);
            var jobs = IntStream.range(round * 40, round * 40 + 40).mapToObj(seed -> (Callable<Long>) () -> work(seed));
            for (Future<Long> job : threads.invokeAll(jobs.toList())) total += job.get();
            threads.shutdown();
            if (round % 5 == 0) System.gc();
        }
        System.out.println(total);
    }
}
