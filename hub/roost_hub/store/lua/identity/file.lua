-- Add a field to a NID's dossier, dropping those named after it. Returns 0 if it is full.
local dossier, most, field, value = KEYS[1], tonumber(ARGV[1]), ARGV[2], ARGV[3]
for index = 4, #ARGV do redis.call('HDEL', dossier, ARGV[index]) end
if redis.call('HLEN', dossier) >= most and redis.call('HEXISTS', dossier, field) == 0 then return 0 end
redis.call('HSET', dossier, field, value)
return 1
