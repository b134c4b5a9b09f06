// SPDX-License-Identifier: GPL-3.0-or-later
#include "air_client.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zmq.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <random>
#include <sstream>
#include <stdexcept>

namespace gdmrelay {
namespace {

constexpr size_t max_piece = 1 << 18;
constexpr int hello_again_ms = 500;

struct Header {
    char magic[4] = { 'G', 'A', 'I', 'R' };
    uint16_t version = 1;
    Kind kind;
    uint64_t number;
    double time_s;
    double now_s;
};
static_assert(sizeof(Header) == 32);

std::string variable(const char* name)
{
    const char* value = std::getenv(name);
    if (!value)
        throw std::runtime_error(std::string("an emulated device needs ") + name);
    return value;
}

// Equal in two processes when a process id means the same to both.
std::string this_host()
{
    char name[256] = {};
    struct stat status;
    if (gethostname(name, sizeof name - 1) || stat("/proc/self/ns/pid", &status))
        return "";
    return std::string(name) + ":" + std::to_string(status.st_ino);
}

} // namespace

AirClient::AirClient(const DeviceState& state, std::function<void(Message&&)> handler)
    : handler_(std::move(handler)), state_(state)
{
    const std::string endpoint = variable("GDMRELAY_AIR");
    if (pipe2(bell_, O_NONBLOCK | O_CLOEXEC))
        throw std::runtime_error("out of file descriptors");
    say_hello();
    context_ = zmq_ctx_new();
    socket_ = zmq_socket(context_, ZMQ_DEALER);
    const std::string id = "d" + std::to_string(std::random_device()());
    const int unlimited = 0, linger_ms = 200;
    zmq_setsockopt(socket_, ZMQ_ROUTING_ID, id.data(), id.size());
    zmq_setsockopt(socket_, ZMQ_SNDHWM, &unlimited, sizeof unlimited);
    zmq_setsockopt(socket_, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
    zmq_connect(socket_, endpoint.c_str());
    thread_ = std::thread([this] { run(); });
}

AirClient::~AirClient()
{
    post(Kind::bye);
    ended_ = true;
    post(Kind::bye); // rings the bell again, now that the thread will see the end
    thread_.join();
    zmq_close(socket_);
    zmq_ctx_term(context_);
    close(bell_[0]);
    close(bell_[1]);
}

void AirClient::update(const DeviceState& state)
{
    std::lock_guard lock(mutex_);
    state_ = state;
    say_hello();
}

void AirClient::transmit(const Samples& samples, double time_s, bool opens_burst)
{
    std::lock_guard lock(mutex_);
    for (size_t first = 0; first < samples.size(); first += max_piece) {
        const size_t bytes = std::min(max_piece, samples.size() - first) * sizeof samples[0];
        post(opens_burst && !first ? Kind::burst : Kind::more,
             0,
             time_s + first / state_.sample_rate,
             std::string(reinterpret_cast<const char*>(&samples[first]), bytes));
    }
}

void AirClient::post(Kind kind, uint64_t number, double time_s, const std::string& payload)
{
    Header header;
    header.kind = kind;
    header.number = number;
    header.time_s = time_s;
    header.now_s = now_s_;
    std::lock_guard lock(mutex_);
    if (!ended_)
        outbox_.push_back(std::string(reinterpret_cast<char*>(&header), sizeof header) + payload);
    [[maybe_unused]] const auto written = write(bell_[1], "!", 1); // a full pipe rings already
}

void AirClient::say_hello()
{
    std::lock_guard lock(mutex_);
    std::ostringstream json;
    json.imbue(std::locale::classic());
    json.precision(17);
    json << std::boolalpha << R"({"name":")" << variable("GDMRELAY_NODE")
         << R"(","sample_rate":)" << state_.sample_rate
         << R"(,"frequency_hz":)" << state_.frequency_hz
         << R"(,"transmits":)" << state_.transmits
         << R"(,"receives":)" << state_.receives
         << R"(,"listening":)" << state_.listening
         << R"(,"eager":)" << state_.eager
         << R"(,"output_dbm":)" << state_.output_dbm
         << R"(,"input_dbm":)" << state_.input_dbm
         << R"(,"noise_figure_db":)" << state_.noise_figure_db
         << R"(,"max_input_dbm":)" << state_.max_input_dbm
         << R"(,"device":true,"pid":)" << getpid()
         << R"(,"host":")" << this_host() << R"("})";
    post(Kind::hello, 0, 0, json.str());
}

void AirClient::receive()
{
    zmq_msg_t raw;
    zmq_msg_init(&raw);
    const int size = zmq_msg_recv(&raw, socket_, ZMQ_DONTWAIT);
    const char* data = static_cast<const char*>(zmq_msg_data(&raw));
    Header header;
    if (size >= int(sizeof header) && !std::memcmp(data, &header, offsetof(Header, kind))) {
        std::memcpy(&header, data, sizeof header);
        Message message{ header.kind, header.number, header.time_s, header.now_s, {} };
        if (header.kind == Kind::samples) {
            now_s_ = header.now_s;
            const auto* first = reinterpret_cast<const std::complex<float>*>(data + sizeof header);
            message.samples.assign(first, first + (size - sizeof header) / sizeof *first);
        }
        if (header.kind == Kind::dismiss)
            ended_ = true;
        if (header.kind == Kind::ping)
            post(Kind::pong, header.number);
        else
            handler_(std::move(message));
    }
    zmq_msg_close(&raw);
}

void AirClient::flush()
{
    std::lock_guard lock(mutex_);
    for (; !outbox_.empty(); outbox_.pop_front())
        zmq_send(socket_, outbox_.front().data(), outbox_.front().size(), ZMQ_DONTWAIT);
}

void AirClient::run()
{
    while (!ended_) {
        char rings[256];
        while (read(bell_[0], rings, sizeof rings) > 0) {
        }
        flush();
        zmq_pollitem_t items[] = { { socket_, 0, ZMQ_POLLIN, 0 }, { nullptr, bell_[0], ZMQ_POLLIN, 0 } };
        if (zmq_poll(items, 2, hello_again_ms) == 0)
            say_hello(); // the emulator may be a new one
        else if (items[0].revents)
            receive();
    }
    flush();
}

} // namespace gdmrelay
