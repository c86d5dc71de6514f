--include store/rate_limiter
return take_in_window(KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]))
