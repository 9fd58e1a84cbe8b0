/*
 * WebRTC's iLBC as a filter: webrtc encode|decode 20|30 <input >output, with raw 16-bit samples.
 * Build: cc -no-pie webrtc.c -I/usr/include/tg_owt -ltg_owt -lstdc++ (Debian's libtgowt-dev).
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <modules/audio_coding/codecs/ilbc/ilbc.h>

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  int16_t ms = atoi(argv[2]) == 20 ? 20 : 30, pcm[240], type;
  size_t samples = 8 * ms, bytes = ms == 20 ? 38 : 50;
  uint8_t frame[50];

  if (strcmp(argv[1], "encode") == 0) {
    IlbcEncoderInstance *encoder;
    if (WebRtcIlbcfix_EncoderCreate(&encoder) || WebRtcIlbcfix_EncoderInit(encoder, ms)) return 1;
    while (fread(pcm, sizeof *pcm, samples, stdin) == samples) {
      if (WebRtcIlbcfix_Encode(encoder, pcm, samples, frame) != (int)bytes) return 1;
      fwrite(frame, 1, bytes, stdout);
    }
  } else {
    IlbcDecoderInstance *decoder;
    if (WebRtcIlbcfix_DecoderCreate(&decoder) || WebRtcIlbcfix_DecoderInit(decoder, ms)) return 1;
    while (fread(frame, 1, bytes, stdin) == bytes) {
      if (WebRtcIlbcfix_Decode(decoder, frame, bytes, pcm, &type) != (int)samples) return 1;
      fwrite(pcm, sizeof *pcm, samples, stdout);
    }
  }
  return 0;
}
