-- The number of users, then one page of them in order of login.
local users, offset, limit = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2])
local reply = {redis.call('HLEN', users)}
for _, login in ipairs(redis.call('ZRANGE', users .. ':order', offset, offset + limit - 1)) do
  reply[#reply + 1] = redis.call('HGET', users, redis.call('HGET', users .. ':logins', login))
end
return reply
