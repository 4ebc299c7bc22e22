// Kafka Streams keeping a running sum for each key, exactly once. Prints messages per CPU-second over the second
// half of the topic, when the JIT has done its work.

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.state.Stores;

public class StreamsSum {
    static final ObjectMapper JSON = new ObjectMapper();
    static long total, seen;
    static double halfway;

    static double cpuSeconds() {
        return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos() / 1e9;
    }

    static double add(String key, byte[] value, double sum) {
        if (++seen == total / 2) {
            halfway = cpuSeconds();
        } else if (seen == total) {
            System.out.println((total - total / 2) / (cpuSeconds() - halfway));
            Runtime.getRuntime().halt(0);
        }
        try {
            return sum + JSON.readTree(value).get("y").asDouble();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    public static void main(String[] arguments) {
        total = Long.parseLong(arguments[2]);
        var builder = new StreamsBuilder();
        var sums = Materialized.<String, Double>as(Stores.inMemoryKeyValueStore("sums"));
        builder.stream(arguments[1], Consumed.with(Serdes.String(), Serdes.ByteArray()))
            .groupByKey()
            .aggregate(() -> 0.0, StreamsSum::add, sums.withKeySerde(Serdes.String()).withValueSerde(Serdes.Double()));
        var settings = new Properties();
        settings.putAll(Map.of(
            "bootstrap.servers", arguments[0],
            "application.id", "streams-" + System.nanoTime(),
            "processing.guarantee", "exactly_once_v2",
            "commit.interval.ms", "1000"));
        new KafkaStreams(builder.build(), settings).start();
    }
}
