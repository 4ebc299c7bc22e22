// Kafka Streams counting and summing each service's events by the minute, exactly once. It reads the topic twice, and
// prints events per CPU-second of the second time, when the JIT has done its work.

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.Repartitioned;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.state.Stores;

public class StreamsWindows {
    static final ObjectMapper JSON = new ObjectMapper();
    static final Duration EVERY = Duration.ofMinutes(1);
    // Re-keying a backlog mixes its partitions' times, and with less grace most events would be dropped as late.
    static final Duration GRACE = Duration.ofHours(1);
    static double started;

    static double cpuSeconds() {
        return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos() / 1e9;
    }

    static JsonNode parse(String topic, byte[] value) {
        started = started == 0 ? cpuSeconds() : started;
        try {
            return JSON.readTree(value);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static byte[] add(double duration, byte[] totals) {
        var before = ByteBuffer.wrap(totals);
        return ByteBuffer.allocate(16).putLong(before.getLong() + 1).putDouble(before.getDouble() + duration).array();
    }

    static double rate(String bootstrap, String topic, int total) throws InterruptedException {
        var left = new CountDownLatch(total);
        var builder = new StreamsBuilder();
        Serde<JsonNode> events = Serdes.serdeFrom((name, event) -> null, StreamsWindows::parse);
        var store = Stores.inMemoryWindowStore("totals", GRACE.plus(EVERY), EVERY, false);
        builder
            .stream(topic, Consumed.with(Serdes.ByteArray(), events)
                .withTimestampExtractor((record, time) -> ((JsonNode) record.value()).get("ts").asLong()))
            .map((id, event) -> KeyValue.pair(event.get("service").asText(), event.get("duration_ms").asDouble()))
            .repartition(Repartitioned.with(Serdes.String(), Serdes.Double()))
            .groupByKey()
            .windowedBy(TimeWindows.ofSizeAndGrace(EVERY, GRACE))
            .aggregate(
                () -> new byte[16],
                (service, duration, totals) -> {
                    left.countDown();
                    return add(duration, totals);
                },
                Materialized.<String, byte[]>as(store).withKeySerde(Serdes.String()).withValueSerde(Serdes.ByteArray()));
        var settings = new Properties();
        settings.putAll(Map.of(
            "bootstrap.servers", bootstrap,
            "application.id", "streams-" + System.nanoTime(),
            "processing.guarantee", "exactly_once_v2",
            "commit.interval.ms", "1000"));
        started = 0;
        try (var streams = new KafkaStreams(builder.build(), settings)) {
            streams.start();
            left.await();
            return total / (cpuSeconds() - started);
        }
    }

    public static void main(String[] arguments) throws InterruptedException {
        rate(arguments[0], arguments[1], Integer.parseInt(arguments[2]));
        System.out.println(rate(arguments[0], arguments[1], Integer.parseInt(arguments[2])));
    }
}
