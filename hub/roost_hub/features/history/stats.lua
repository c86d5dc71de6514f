-- For each of the last days, oldest first: {day, calls, completed, failed, duration of completed}.
--include agents/slot
local caller, days, today, reply = ARGV[1], tonumber(ARGV[2]), math.floor(now / DAY), {}
for day = today - days + 1, today do
  local counts = redis.call('HMGET', stats_key(day, caller), 'calls', 'completed', 'failed', 'duration_ms')
  reply[#reply + 1] = {day, unpack(counts)}
end
return reply
