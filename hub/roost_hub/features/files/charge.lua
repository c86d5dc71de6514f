-- Count bytes against a quota that starts over when its key expires.
local size, quota, ttl = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
if (tonumber(redis.call('GET', KEYS[1])) or 0) + size > quota then return false end
redis.call('INCRBY', KEYS[1], size)
redis.call('EXPIRE', KEYS[1], ttl, 'NX')
return true
