local device, secret_hash, client, lifetime = KEYS[1], unpack(ARGV)
if redis.call('HSETNX', device, 'secret_hash', secret_hash) == 0 then return 0 end
redis.call('HSET', device, 'client', client)
redis.call('EXPIRE', device, lifetime)
return 1
