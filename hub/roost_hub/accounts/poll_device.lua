-- A device asks after its login. A decision is handed out once.
--include store/old_clock
local device, secret_hash, least_interval = KEYS[1], ARGV[1], tonumber(ARGV[2])
local known_hash, decision, polled =
  unpack(redis.call('HMGET', device, 'secret_hash', 'decision', 'polled'))
if known_hash ~= secret_hash then return 'expired_token' end
if decision then
  redis.call('DEL', device)
  return decision
end
redis.call('HSET', device, 'polled', now)
return polled and now - polled < least_interval and 'slow_down' or 'authorization_pending'
