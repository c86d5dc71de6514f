-- Add a piece, unless those before it have expired.
local piece, position, ttl = ARGV[1], tonumber(ARGV[2]), ARGV[3]
if redis.call('LLEN', KEYS[1]) ~= position then return false end
redis.call('RPUSH', KEYS[1], piece)
return redis.call('EXPIRE', KEYS[1], ttl)
