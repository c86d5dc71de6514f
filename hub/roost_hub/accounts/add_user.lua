-- Claim an id and a login and store their user, together. Returns which was taken, if any.
local users, login, id, record = KEYS[1], unpack(ARGV)
if redis.call('HEXISTS', users, id) == 1 then return 'id' end
if redis.call('HSETNX', users .. ':logins', login, id) == 0 then return 'login' end
redis.call('HSET', users, id, record)
redis.call('ZADD', users .. ':order', 0, login)
